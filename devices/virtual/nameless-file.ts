// A new file that has no name until it is whole, so that a writer who is killed leaves nothing behind.
import { closeSync, constants, openSync, readSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ignoring, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { systemCall } from '../../shared/system/libc.js';
import { giveToOwnerOf, PRIVATE_FILE } from '../../shared/system/private-file.js';
import { MIB } from '../../shared/text/sizes.js';
import { syncFile, writeAt } from '../file-io.js';

const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
/** Node's own link does not follow the link in /proc. */
const linkat = systemCall('int linkat(int, const char*, int, const char*, int)');
/** Larger than what is written in place, so that signals are handled between the writes. */
const CHUNK_BYTES = 8 * MIB;

/** Removes the draft of a writer that was killed. It is never written again, as it may have become a tape too. */
function removeDeadDraft(draft: string): void {
  const fd = ignoring(['ENOENT'], () => openSync(draft, constants.O_RDWR | constants.O_NOFOLLOW));
  if (fd === undefined) return;
  try {
    if (!tryLock(fd)) throw new TapeError('EBUSY', 'another import is making this tape; choose another name');
    rmSync(draft, { force: true });
  } finally {
    closeSync(fd);
  }
}

export class NamelessFile {
  /** The file is locked until `close`. */
  readonly fd: number;
  /** NFS has no nameless files. There the file has a hidden name, which the next attempt removes. */
  private readonly draft: string | undefined;

  constructor(private readonly path: string) {
    const folder = dirname(path);
    const open = (name: string, bits: number): number => openSync(name, bits | constants.O_RDWR, PRIVATE_FILE);
    let fd = ignoring(['ENOTSUP', 'EISDIR'], () => open(folder, O_TMPFILE));
    if (fd === undefined) {
      this.draft = join(folder, `.${basename(path)}.draft`);
      removeDeadDraft(this.draft);
      fd = open(this.draft, constants.O_CREAT | constants.O_EXCL);
    }
    this.fd = fd;
    tryLock(fd);
    giveToOwnerOf(folder, fd);
  }

  /** Copies a whole file, and syncs the copy. */
  async fillFrom(source: number, signal: AbortSignal): Promise<void> {
    const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let at = 0; ;) {
      throwIfAborted(signal);
      const count = readSync(source, chunk, 0, CHUNK_BYTES, at);
      if (count === 0) return syncFile(this.fd);
      const { error } = await writeAt(this.fd, [chunk.subarray(0, count)], at);
      if (error) throw error as Error;
      at += count;
    }
  }

  /** Throws `EEXIST` if the name is taken. */
  takeName(): void {
    linkat(AT_FDCWD, `/proc/self/fd/${this.fd}`, AT_FDCWD, this.path, AT_SYMLINK_FOLLOW);
  }

  close(): void {
    if (this.draft) rmSync(this.draft, { force: true });
    closeSync(this.fd);
  }
}
