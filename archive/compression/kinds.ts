// The compressions that GNU tar knows, and lz4, and how each is recognised.
import { TapeError, usageError } from '../../shared/system/errors.js';
import { findProgram } from '../../shared/system/programs.js';
import { hasGoodChecksum } from '../tar/block.js';

interface Kind {
  /** Matches the first bytes, in hexadecimal. */
  start: RegExp;
  suffixes: string[];
  /** The commands that decompress it, of which the first that is installed is used. `NAME -d` by default. */
  readers?: string[];
}

const KINDS = {
  gzip: { start: /^1f8b/, suffixes: ['gz', 'tgz', 'taz'] },
  bzip2: { start: /^425a68/, suffixes: ['bz2', 'tbz', 'tbz2', 'tz2'], readers: ['bzip2 -d', 'lbzip2 -d'] },
  xz: { start: /^fd377a585a00/, suffixes: ['xz', 'txz'] },
  // pzstd, for one, begins with a frame that is to be skipped.
  zstd: { start: /^(28b52ffd|5.2a4d18)/, suffixes: ['zst', 'tzst'] },
  // gzip also reads what pack and SCO's compress write.
  compress: { start: /^1f(9d|1e|a0)/, suffixes: ['Z', 'taZ'], readers: ['gzip -d', 'compress -d'] },
  lzip: { start: /^4c5a4950/, suffixes: ['lz'] },
  lzop: { start: /^894c5a4f/, suffixes: ['lzo'] },
  // The second is the format of `lz4 -l`. GNU tar's -a knows no suffix for lz4.
  lz4: { start: /^(04224d18|02214c18)/, suffixes: [] },
  // Without its flag, xz takes the zeros that fill a tape's last record for damage.
  lzma: { start: /^(5d0000|ff4c5a4d41)/, suffixes: ['lzma', 'tlz'], readers: ['xz -d --single-stream', 'lzma -d'] },
} satisfies Record<string, Kind>;

export type CompressionName = keyof typeof KINDS;

interface CompressionProgram {
  /** A shell command that compresses, and that decompresses when given `-d`. */
  program: string;
  /** Lets the program write to our standard error. By default, what it prints there is shown only if it fails. */
  sharesStderr?: boolean;
  /** Keeps the program from the terminal, so that it cannot ask for a passphrase. */
  withoutTerminal?: boolean;
}

export type Compression = CompressionName | CompressionProgram;

export const COMPRESSION_NAMES = Object.keys(KINDS) as CompressionName[];

/** Whether GNU tar has an option of this name. */
export function hasOwnOption(name: CompressionName): name is Exclude<CompressionName, 'lz4'> {
  return name !== 'lz4';
}

/** Whether the output is a row of frames, among which the program accepts skippable ones and nothing else. */
export function isFramed(name: CompressionName | undefined): boolean {
  return name === 'zstd' || name === 'lz4';
}

export function detectCompression(firstBlock: Buffer): CompressionName | undefined {
  if (hasGoodChecksum(firstBlock)) return undefined;
  const start = firstBlock.toString('hex', 0, 6);
  return COMPRESSION_NAMES.find((name) => KINDS[name].start.test(start));
}

export function compressionBySuffix(archiveName: string): CompressionName | undefined {
  return COMPRESSION_NAMES.find((name) => KINDS[name].suffixes.some((suffix) => archiveName.endsWith(`.${suffix}`)));
}

/** Returns the program's name, or undefined if the command starts with other shell syntax. */
function programOf(command: string): string | undefined {
  return /^\s*([\w./+-]+)(?:\s|$)/.exec(command)?.[1];
}

function firstInstalled(commands: string[]): string {
  const programs = commands.map(programOf);
  const command = commands.find((_, index) => !programs[index] || findProgram(programs[index]));
  if (command) return command;
  throw new TapeError('ERR_COMPRESSION', `the program ${programs[0]} was not found; install it`);
}

export function compressorFor(compression: Compression): string {
  return firstInstalled([typeof compression === 'string' ? compression : compression.program]);
}

export function decompressorFor(compression: Compression): string {
  if (typeof compression !== 'string') return firstInstalled([`${compression.program} -d`]);
  const kind: Kind = KINDS[compression];
  return firstInstalled(kind.readers ?? [`${compression} -d`]);
}

/** Call before a device is opened, so that a missing program does not destroy the old archive. */
export function checkCompression(compression: Compression): void {
  const isValid = typeof compression === 'string' ? Object.hasOwn(KINDS, compression) : compression?.program?.trim();
  if (!isValid) throw usageError(`compression is one of ${COMPRESSION_NAMES.join(', ')}, or a program`);
  if (compression !== 'gzip') compressorFor(compression);
}
