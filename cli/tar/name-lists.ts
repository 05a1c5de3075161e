import { readFileSync, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { decodeText } from '../../shared/text/text-file.js';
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

/** As in GNU tar, lines count up to the first NUL. */
function namesEndedByNul(text: string): string[] {
  const [beforeFirst = '', ...others] = text.split('\0');
  return [...beforeFirst.split('\n'), ...others].filter(Boolean);
}

/** Without its byte order mark. A line's end then has a NUL on each side, and so has each letter of a lone line. */
function looksLikeUtf16(text: string): boolean {
  return /\0[\r\n]\0|\0\n$|^(.\0){8}|^(\0.){2}/s.test(text);
}

/**
 * Reads the names in a file, or on standard input for `-`. Blank lines are skipped; nothing is unquoted.
 * `nul` says whether a NUL ends each name.
 */
export async function readNameList(path: string, { nul }: { nul: 'always' | 'maybe' | 'never' }): Promise<string[]> {
  const bytes = await readListBytes(path);
  if (nul === 'always') return decodeName(bytes).split('\0').filter(Boolean);
  const text = decodeText(bytes);
  if (text.includes('\0')) {
    if (nul === 'maybe' && !looksLikeUtf16(text)) return namesEndedByNul(text);
    throw usageError(`the list ${path} holds NUL bytes; save it as UTF-8, or for -T put --null before it`);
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
