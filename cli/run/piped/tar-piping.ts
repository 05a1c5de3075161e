import { detectCompression, hasOwnOption } from '../../../archive/compression/kinds.js';
import { BLOCK } from '../../../archive/tar/block.js';
import type { TarLine } from '../tar-line.js';
import { recordSizeOf, remotePlaceOf, type Piping } from './piping.js';

const USUAL_BLOCKING = '20';
/** With these options tar opens no archive or another, needs the device, deletes files, or uses the archive's name. */
const STAY_ON_RMT = [
  ...['help', 'usage', 'version', 'show-defaults', 'show-snapshot-field-ranges', 'force-local'],
  ...['append', 'update', 'concatenate', 'delete', 'verify', 'remove-files'],
  ...['auto-compress', 'one-top-level', 'to-command', 'checkpoint-action'],
];

function accessOf(line: TarLine): Piping['access'] | undefined {
  if (line.has('create')) return 'write';
  // A checkpoint counts reads, and those of a pipe may be longer than the tape's records.
  return line.has('extract', 'list', 'diff') && !line.has('checkpoint') ? 'read' : undefined;
}

/** tar opens an archive a second time when it finds it compressed, which does not work on a pipe. */
function readingOptions(line: TarLine, firstRecord: Buffer | undefined): string[] {
  const start = firstRecord && Buffer.concat([firstRecord], BLOCK);
  const compression = start && !line.namesCompressor ? detectCompression(start) : undefined;
  return ['--read-full-records', ...(compression && hasOwnOption(compression) ? [`--${compression}`] : [])];
}

/** Call only for a command line that streams. */
export function tarPiping(line: TarLine, draftOption: (draft: string | undefined) => string[]): Piping | undefined {
  const access = accessOf(line);
  const address = line.soleArchive;
  const size = line.lastOf('blocking-factor', 'record-size');
  const recordSize = recordSizeOf(size?.value ?? USUAL_BLOCKING, size?.name === 'record-size' ? 1 : BLOCK);
  if (!access || !address || !recordSize || !remotePlaceOf(address) || line.has(...STAY_ON_RMT)) return undefined;
  return {
    access,
    address,
    recordSize,
    rmtCommand: line.value('rmt-command'),
    program: 'tar',
    parameters: (pipe, { firstRecord, draft }) =>
      line.withArchive(pipe, [
        `--record-size=${recordSize}`,
        ...(access === 'read' ? readingOptions(line, firstRecord) : draftOption(draft)),
      ]),
  };
}
