import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { fsPath } from '../text/names.js';
import { hasCode } from './errors.js';
import { giveToOwnerOf, PRIVATE_FILE } from './private-file.js';

/** Syncs a file, or a folder, so that a new, renamed or removed name in it survives a power loss. */
export async function syncPath(path: string): Promise<void> {
  try {
    const handle = await open(fsPath(path), 'r');
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    // A drop folder cannot be opened, and some file systems cannot sync a folder.
    if (!hasCode(error, 'EACCES', 'EINVAL', 'ENOTSUP')) throw error;
  }
}

/** Replaces a file so that, after any crash, it has either the old content or the new. `prepare` gets the draft. */
export async function replaceFile(
  path: string,
  content: string | Uint8Array | Iterable<Uint8Array>,
  mode = PRIVATE_FILE,
  prepare?: (draft: string, fd: number) => void,
): Promise<void> {
  const draft = `${path}.${process.pid}-${Math.random().toString(36).slice(2, 8)}.tmp`;
  try {
    const handle = await open(fsPath(draft), 'wx', mode);
    try {
      const pieces = typeof content === 'string' || content instanceof Uint8Array ? [content] : content;
      for (const piece of pieces) await handle.writeFile(piece);
      prepare?.(draft, handle.fd);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(fsPath(draft), fsPath(path));
  } catch (error) {
    await rm(fsPath(draft), { force: true });
    throw error;
  }
  await syncPath(dirname(path));
}

/** As `replaceFile`, for a private file that belongs to the owner of `model`. */
export function replacePrivateFile(path: string, content: string, model: string): Promise<void> {
  return replaceFile(path, content, PRIVATE_FILE, (_draft, fd) => giveToOwnerOf(model, fd));
}

/** Makes a private file, or fails with `EEXIST`. */
export async function writeNewFile(path: string, text: string): Promise<void> {
  const handle = await open(path, 'wx', PRIVATE_FILE);
  try {
    await handle.writeFile(text);
    await handle.sync();
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    await handle.close();
  }
  await syncPath(dirname(path));
}
