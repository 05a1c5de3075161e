// A new file that has no name until it is whole, so that a writer who is killed leaves nothing behind.
import { closeSync, constants, ftruncateSync, openSync, readSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ignoring, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { systemCall } from '../../shared/system/libc.js';
import { giveToOwnerOf, openPrivate, PRIVATE_FILE } from '../../shared/system/private-file.js';
import { MIB } from '../../shared/text/sizes.js';
import { syncFile, writeAt } from '../file-io.js';

const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
/** Node's own link does not follow the link in /proc. */
const linkat = systemCall('int linkat(int, const char*, int, const char*, int)');
/** Larger than what is written in place, so that signals are handled between the writes. */
const CHUNK_BYTES = 8 * MIB;

export class NamelessFile {
  /** The file is locked until `close`. */
  readonly fd: number;
  /** NFS has no nameless files. There the file has a hidden name, which the next attempt takes over. */
  private readonly draft: string | undefined;

  constructor(private readonly path: string) {
    const folder = dirname(path);
    const nameless = ignoring(['ENOTSUP', 'EISDIR'], () =>
      openSync(folder, O_TMPFILE | constants.O_RDWR, PRIVATE_FILE),
    );
    const draft = join(folder, `.${basename(path)}.draft`);
    this.fd = nameless ?? openPrivate(draft, constants.O_RDWR, folder);
    this.draft = nameless === undefined ? draft : undefined;
    if (!tryLock(this.fd)) {
      closeSync(this.fd);
      throw new TapeError('EBUSY', `${basename(path)} is being made by another process`);
    }
    giveToOwnerOf(folder, this.fd);
    ftruncateSync(this.fd);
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
    this.dropDraft();
  }

  close(): void {
    this.dropDraft();
    closeSync(this.fd);
  }

  private dropDraft(): void {
    if (this.draft) rmSync(this.draft, { force: true });
  }
}
