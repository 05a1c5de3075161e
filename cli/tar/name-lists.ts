import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { complain } from '../program.js';

const MAX_LIST_BYTES = 256 * MIB;

async function readListBytes(path: string): Promise<Buffer> {
  try {
    if (path !== '-' && statSync(fsPath(path)).size > MAX_LIST_BYTES) throw new Error('it is over 256 MiB');
    return path === '-' ? await buffer(process.stdin) : readFileSync(fsPath(path));
  } catch (error) {
    throw usageError(`cannot read the list ${path}: ${reasonOf(error)}; check the path`);
  }
}

/**
 * Reads the names in a file, or on standard input for `-`. Names are bytes, so a list need not be UTF-8.
 * Blank lines are skipped, and nothing is unquoted.
 */
export async function readNameList(path: string, { endsWithNul = false } = {}): Promise<string[]> {
  const bytes = await readListBytes(path);
  const text = decodeName(bytes);
  if (endsWithNul) return text.split('\0').filter(Boolean);
  // Split at its NULs, as GNU tar would split it, a list in UTF-16 gives names such as "." and "/".
  if (text.includes('\0')) {
    throw usageError(
      `the list ${path} has NUL bytes; save it as UTF-8, or, for a list of -T whose names end in NUL, put --null before -T`,
    );
  }
  if (text.includes('\r') && !text.includes('\n')) {
    throw usageError(`the list ${path} ends its lines with CR alone; save it as UTF-8 with LF or CRLF`);
  }
  const lines = text.replace(/^\ufeff+/, '').split(/\r*\n/);
  const names = lines.filter((line) => line.trim() !== '');
  // A file's true name may have a blank or such bytes, so neither is corrected. More often an editor is the cause.
  if (names.some((name) => name !== name.trim())) {
    complain('tapewire', `${path} has lines that start or end in a blank, which counts as part of the name`);
  }
  if (!isUtf8(bytes)) complain('tapewire', `${path} is not UTF-8, so its names match only files with the same bytes`);
  return names;
}
