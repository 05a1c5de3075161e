import { addAbortSignal } from 'node:stream';
import { isatty } from 'node:tty';
import type { CopyOptions, CopyProgress } from '../../client/copy.js';
import { BufferReport } from '../../shared/device/buffer-figures.js';
import { usageError } from '../../shared/system/errors.js';
import { counted, parseCount } from '../../shared/text/counted.js';
import { formatSize, parseSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { defineCommand } from '../command.js';
import { abortOn } from '../program.js';
import { formatRate, ProgressBar } from '../progress-bar.js';
import { withStandardOutput } from '../standard-output.js';

const OPERANDS = 'if=ADDRESS of=ADDRESS bs=SIZE files=N conv=sync status=none';

function readOperands(words: string[]): { from: string; to: string; quiet: boolean; options: CopyOptions } {
  const values = new Map<string, string>();
  for (const word of words) {
    const [, key, value = ''] = /^(if|of|o?bs|files|conv(?==sync$)|status(?==none$))=(.*)$/s.exec(word) ?? [];
    if (key === undefined) throw usageError(`dd has no operand "${word}"; it takes ${OPERANDS}`);
    values.set(key.replace('obs', 'bs'), value);
  }
  const read = <T>(key: string, parse: (text: string, what: string) => T): T | undefined => {
    const text = values.get(key);
    return text === undefined ? undefined : parse(text, `${key}=`);
  };
  const options = { recordSize: read('bs', parseSize), files: read('files', parseCount), pad: values.has('conv') };
  if (options.files === 0) throw usageError('files= takes 1 or more');
  return { from: values.get('if') ?? '-', to: values.get('of') ?? '-', quiet: values.has('status'), options };
}

function summary({ bytes, records, files }: CopyProgress, seconds: number): string {
  const andFiles = files > 1 ? ` and ${counted(files, 'file')}` : '';
  return `${counted(bytes, 'byte')} (${formatSize(bytes)}) in ${counted(records, 'record')}${andFiles} copied, ${formatRate(bytes, seconds)}`;
}

async function dd(operands: string[], flags: AddressFlags): Promise<void> {
  const { from, to, quiet, options } = readOperands(operands);
  if (from === '-' && to === '-' && isatty(0)) throw usageError('name a source with if=, or a target with of=');
  const { copyData } = await import('../../client/copy.js');
  const bar = new ProgressBar();
  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const printsToTerminal = to === '-' && isatty(1);
  const onProgress = quiet || printsToTerminal ? undefined : ({ bytes }: CopyProgress) => bar.show(bytes);
  const source = from === '-' ? addAbortSignal(signal, process.stdin) : from;
  const buffer = new BufferReport();
  const copying: CopyOptions = { ...options, ...addressOptions(flags), signal, onProgress, onDriveBuffer: buffer.note };
  const copy = withStandardOutput((stdout) => copyData(source, to === '-' ? stdout : to, copying));
  const progress = await copy.finally(() => bar.hide());
  if (!quiet) process.stderr.write(`${summary(progress, bar.seconds)}${buffer.summary}\n`);
}

export const ddCommand = defineCommand({
  name: 'dd',
  summary: 'Copy between addresses and standard streams',
  paragraphs: [
    'Bytes are cut into records of the size in bs, which is 10240 by default, and conv=sync pads the last record.',
    'From tape to tape, every file is copied with its records and filemarks. From a tape to anything else, ' +
      'one file is copied, or as many as files= says.',
    'An empty pipe is refused, and leaves the target as it is. To write an empty file, use if=/dev/null.',
  ],
  operands: {
    operands: { type: 'string', array: true, describe: OPERANDS },
  },
  flags: { ...ADDRESS_FLAGS, ...TRANSFER_FLAGS },
  examples: [
    ['pg_dumpall | tapewire dd of=vault:/dev/nst0 bs=256K', 'Write a stream to a tape.'],
    ['tapewire dd if=vault:/dev/st0 of=image.tap', 'Copy a whole tape into an image.'],
    ['tapewire dd if=image.tap of=vault:/dev/st0', 'Write that image back.'],
  ],
  manual: 'tar.md',
  run: (flags) => dd(flags.operands ?? [], flags),
});
