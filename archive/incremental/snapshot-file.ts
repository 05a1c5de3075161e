import { accessSync, closeSync, constants, openSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { replaceFile } from '../../shared/system/durable-file.js';
import { codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { passOnAccess } from '../../shared/system/file-access.js';
import { PRIVATE_FILE } from '../../shared/system/private-file.js';
import { fsPath } from '../../shared/text/names.js';
import { realPathOf } from '../system/paths.js';
import { decodeSnapshot, encodeSnapshot, type Snapshot } from './snapshot.js';

function cannot(what: string, path: string, error: unknown, next: string): TapeError {
  return new TapeError(codeOf(error) ?? 'EIO', `cannot ${what} the snapshot ${path}: ${reasonOf(error)}; ${next}`);
}

/** Returns undefined for a missing or empty file, which is how a chain starts. */
export function loadSnapshot(path: string): Snapshot | undefined {
  let bytes: Buffer | undefined;
  try {
    bytes = ignoring(['ENOENT'], () => readFileSync(fsPath(path)));
  } catch (error) {
    throw cannot('read', path, error, 'check the path');
  }
  return bytes?.length ? decodeSnapshot(bytes, path) : undefined;
}

/** Returns the file to replace, or undefined for /dev/null and the like, which must stay what they are. */
function replaceable(path: string): { path: string; exists: boolean } | undefined {
  const stats = statSync(fsPath(path), { throwIfNoEntry: false });
  if (!stats) return { path, exists: false };
  return stats.isFile() ? { path: realPathOf(path), exists: true } : undefined;
}

export function checkSnapshotWritable(path: string): void {
  try {
    const file = replaceable(path);
    if (file) accessSync(fsPath(dirname(file.path)), constants.W_OK);
  } catch (error) {
    throw cannot('write', path, error, 'keep it in a folder that you may write to');
  }
}

function withDescriptor(path: string, use: (fd: number) => void): void {
  const fd = openSync(fsPath(path), 'r');
  try {
    use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Copies the owner, attributes and mode of a file to the draft that will replace it, so that nobody gains access. */
function copyAccess(original: string, draft: string): void {
  withDescriptor(original, (from) => withDescriptor(draft, (to) => passOnAccess(from, to)));
}

export async function saveSnapshot(path: string, snapshot: Snapshot): Promise<void> {
  try {
    const file = replaceable(path);
    if (file?.exists) {
      await replaceFile(file.path, encodeSnapshot(snapshot), PRIVATE_FILE, (draft) => copyAccess(file.path, draft));
    } else if (file) await replaceFile(file.path, encodeSnapshot(snapshot));
  } catch (error) {
    throw cannot('write', path, error, 'the archive is stored, and the next one will repeat its changes');
  }
}
