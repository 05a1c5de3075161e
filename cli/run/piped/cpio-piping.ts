import { closeSync, openSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { isDeviceName } from '../../../client/address.js';
import { attempt } from '../../../shared/system/errors.js';
import { recordSizeOf, remotePlaceOf, withValueReplaced, type Piping } from './piping.js';

/** The options with which GNU cpio only streams, as NAME,LETTER. A final "=" says that it has a value. */
const TABLE = `
  extract,i create,o list,t file,F= I,I= O,O= B,B io-size,C= block-size= c,c directory,D= format,H= quiet owner,R=
  verbose,v dot,V warning,W= message,M= swap,b nonmatching,f numeric-uid-gid,n swap-bytes,s swap-halfwords,S to-stdout
  pattern-file,E= only-verify-crc device-independent reproducible ignore-devno renumber-inodes absolute-filenames
  no-absolute-filenames null,0 reset-access-time,a dereference,L make-directories,d preserve-modification-time,m
  no-preserve-owner sparse unconditional,u`;

export const CPIO_OPTIONS = Object.fromEntries(
  TABLE.trim()
    .split(/\s+/)
    .map((entry) => {
      const [name = '', short] = entry.replace('=', '').split(',');
      return [name, { type: entry.endsWith('=') ? 'string' : 'boolean', ...(short && { short }) } as const];
    }),
);
const UNITS: Record<string, number> = { B: 5120, 'io-size': 1, 'block-size': 512 };

/** With a terminal, cpio asks for the next tape when one ends, and for that it needs the device itself. */
function mayAskForTapes(path: string): boolean {
  const terminal = isDeviceName(path) ? attempt(() => openSync('/dev/tty', 'r')) : undefined;
  if (terminal !== undefined) closeSync(terminal);
  return terminal !== undefined;
}

function recordSizeIn(
  { name, value = '1' }: { name: string; value?: string | undefined } = { name: 'block-size' },
): number | undefined {
  return recordSizeOf(value, UNITS[name] ?? 1);
}

/** Returns undefined if cpio cannot have a pipe, or if an option is abbreviated or not in the table. */
export function cpioPiping(words: string[]): Piping | undefined {
  const parsed = attempt(() => parseArgs({ args: words, options: CPIO_OPTIONS, allowPositionals: true, tokens: true }));
  const options = parsed?.tokens.filter((token) => token.kind === 'option') ?? [];
  const named = (...names: string[]): typeof options => options.filter(({ name }) => names.includes(name));
  const [archive, ...others] = named('file', 'I', 'O');
  const recordSize = recordSizeIn(named(...Object.keys(UNITS)).at(-1));
  const writes = named('create').length > 0;
  const reads = named('extract', 'list').length > 0;
  const place = remotePlaceOf(archive?.value);
  if (!archive?.value || !place || !recordSize || others.length > 0 || writes === reads) return undefined;
  if (mayAskForTapes(place.path)) return undefined;
  const { value: address, index, inlineValue } = archive;
  return {
    access: writes ? 'write' : 'read',
    address,
    recordSize,
    program: 'cpio',
    parameters: (pipe) => withValueReplaced(words, inlineValue ? index : index + 1, address, pipe),
  };
}
