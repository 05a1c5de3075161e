import { addAbortSignal } from 'node:stream';
import { isatty } from 'node:tty';
import type { CopyOptions } from '../../client/copy.js';
import { usageError } from '../../shared/system/errors.js';
import { formatSize, parseCount, parseSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, TRANSFER_FLAGS } from '../address-flags.js';
import type { Command } from '../command.js';
import { abortOn } from '../program.js';
import { formatRate, ProgressBar } from '../progress-bar.js';
import { withStandardOutput } from '../standard-output.js';

const OPERANDS = 'if=ADDRESS of=ADDRESS bs=SIZE files=N conv=sync status=none';

function readOperands(words: string[]): { from: string; to: string; quiet: boolean; options: CopyOptions } {
  const values = new Map<string, string>();
  for (const word of words) {
    const [, key, value] = /^(if|of|o?bs|files|conv(?==sync$)|status(?==none$))=(.*)$/s.exec(word) ?? [];
    if (key === undefined) throw usageError(`dd has no operand "${word}"; it takes ${OPERANDS}`);
    values.set(key.replace('obs', 'bs'), value!);
  }
  const read = <T>(key: string, parse: (text: string, what: string) => T): T | undefined =>
    values.has(key) ? parse(values.get(key)!, `${key}=`) : undefined;
  const options = { recordSize: read('bs', parseSize), files: read('files', parseCount), pad: values.has('conv') };
  if (options.files === 0) throw usageError('files= takes 1 or more');
  return { from: values.get('if') ?? '-', to: values.get('of') ?? '-', quiet: values.has('status'), options };
}

export const ddCommand: Command = (parser, run) =>
  parser.command(
    'dd [operands..]',
    'Copy between addresses and standard streams',
    (command) =>
      command
        .positional('operands', { type: 'string', array: true, describe: OPERANDS })
        .options({ ...ADDRESS_FLAGS, ...TRANSFER_FLAGS })
        .epilogue(
          'Bytes are cut into records of bs (default 10240), and conv=sync pads the last. From tape to tape, every file is ' +
            'copied with its records and filemarks; from a tape to anything else, one file is, unless files= says more.',
        )
        .example('pg_dumpall | $0 dd of=vault:/dev/nst0 bs=256K', 'A stream to a tape')
        .example('$0 dd if=vault:/dev/st0 of=image.tap', 'Image a whole tape')
        .example('$0 dd if=image.tap of=vault:/dev/st0', 'And write it back'),
    (flags) =>
      run(async () => {
        const { from, to, quiet, options } = readOperands(flags.operands ?? []);
        if (from === '-' && to === '-' && isatty(0)) throw usageError('name a source with if=, or a target with of=');
        const { copyData } = await import('../../client/copy.js');
        const bar = new ProgressBar();
        const copying: CopyOptions = {
          ...options,
          ...addressOptions(flags),
          signal: abortOn('SIGINT', 'SIGTERM', 'SIGHUP'),
          onProgress: (progress) => quiet || (to === '-' && isatty(1)) || bar.show(progress.bytes),
        };
        const { bytes, records, files } = await withStandardOutput((stdout) =>
          copyData(
            from === '-' ? addAbortSignal(copying.signal!, process.stdin) : from,
            to === '-' ? stdout : to,
            copying,
          ),
        ).finally(() => bar.hide());
        if (!quiet)
          process.stderr.write(
            `${bytes} bytes (${formatSize(bytes)}) in ${records} records${files > 1 ? ` and ${files} files` : ''} copied, ${formatRate(bytes, bar.seconds)}\n`,
          );
      }),
  );
