import { readFileSync, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { decodeText } from '../../shared/text/text-file.js';
import { complain } from '../program.js';

const MAX_LIST_BYTES = 256 * MIB;

/** Reads the names in a file, or on standard input for `-`. Blank lines are skipped; nothing is unquoted. */
export async function readNameList(path: string, { endsWithNul = false } = {}): Promise<string[]> {
  let bytes: Buffer;
  try {
    if (path !== '-' && statSync(fsPath(path)).size > MAX_LIST_BYTES) throw new Error('it is over 256 MiB');
    bytes = path === '-' ? await buffer(process.stdin) : readFileSync(fsPath(path));
  } catch (error) {
    throw usageError(`cannot read the list ${path}: ${reasonOf(error)}; check the path`);
  }
  if (endsWithNul) return decodeName(bytes).split('\0').filter(Boolean);
  const text = decodeText(bytes);
  if (text.includes('\0')) {
    throw usageError(`the list ${path} holds NUL bytes; put --null before it, or save it as UTF-8`);
  }
  const names = text.split(text.includes('\n') ? /\r*\n/ : '\r').filter((line) => line.trim() !== '');
  // Either may be a file's true name, so neither is corrected. More often an editor is the cause.
  if (names.some((name) => name !== name.trim())) {
    complain('tapewire', `${path} has lines that start or end in a blank, which counts as part of the name`);
  }
  if (/\p{Cs}/u.test(text)) {
    complain('tapewire', `${path} is not UTF-8, so its names match only files with the same bytes`);
  }
  return names;
}
