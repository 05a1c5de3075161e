import { readFileSync, statSync } from 'node:fs';
import { attempt, codeOf, reasonOf, TapeError } from '../system/errors.js';
import { formatSize, MIB } from './sizes.js';

const MAX_TEXT_BYTES = 16 * MIB;

function readBytes(path: string, what: string): Buffer {
  try {
    if (statSync(path).size > MAX_TEXT_BYTES) throw new TapeError('EFBIG', `it is over ${formatSize(MAX_TEXT_BYTES)}`);
    return readFileSync(path);
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot read ${what} ${path}: ${reasonOf(error)}; check the path`);
  }
}

/** Reads UTF-8 text, drops its byte order mark, and ends each line with `\n`. Anything else throws with `errorCode`. */
export function readTextFile(path: string, what: string, errorCode = 'EINVAL'): string {
  const bytes = readBytes(path, what);
  const text = attempt(() => new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  // UTF-16 without a mark can be valid UTF-8, but is full of NULs.
  if (text !== undefined && !text.includes('\0')) return text.replace(/\r\n?/g, '\n');
  const [validStart = ''] = bytes.toString().split(/[\0\ufffd]/, 1);
  const line = validStart.split('\n').length;
  throw new TapeError(errorCode, `${what} ${path}, line ${line}: it is not UTF-8 text; save it as UTF-8`);
}
