import { readFileSync, statSync } from 'node:fs';
import { codeOf, reasonOf, TapeError } from '../system/errors.js';
import { decodeName } from './names.js';
import { formatSize, MIB } from './sizes.js';

const MAX_SETTINGS_BYTES = 16 * MIB;

/** Text as editors save it: UTF-8, or UTF-16 with a byte-order mark. The mark is dropped. */
export function decodeText(bytes: Buffer): string {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  if (mark === 0xfffe || mark === 0xfeff) {
    return new TextDecoder(mark === 0xfffe ? 'utf-16le' : 'utf-16be').decode(bytes);
  }
  return decodeName(bytes).replace(/^\ufeff+/, '');
}

/** Reads a file that a person may have typed, with every kind of line end turned into `\n`. */
export function readTextFile(path: string, what: string): string {
  let text: string;
  try {
    if (statSync(path).size > MAX_SETTINGS_BYTES) {
      throw new TapeError('EFBIG', `it is over ${formatSize(MAX_SETTINGS_BYTES)}`);
    }
    text = decodeText(readFileSync(path));
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot read ${what} ${path}: ${reasonOf(error)}; check the path`);
  }
  if (text.includes('\0')) throw new TapeError('EINVAL', `${what} ${path} holds NUL bytes; save it as UTF-8 text`);
  return text.replace(/\r\n?/g, '\n');
}
