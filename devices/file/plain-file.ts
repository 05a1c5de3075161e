import { constants, fstatSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { OpenFlags, TapeStatus, Whence, WriteOutcome } from '../../shared/device/device.js';
import { totalBytes, type Allocate } from '../../shared/system/buffers.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { hasCode, ignoring, TapeError, toTapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { fsPath } from '../../shared/text/names.js';
import { accessBits, alreadyClosed, checkReadable, checkWritable, notATape } from '../access-mode.js';
import { whenFree } from '../busy-wait.js';
import { closeFile, diskRoom, isDiskFull, openFile, readAt, syncFile, truncateFile, writeAt } from '../file-io.js';

export interface FileRoute {
  /** The name to hand to the kernel, when that is not the file's own path. */
  via?: string;
  noFollow?: boolean;
}

/**
 * Two archives written to one file at once would both end in success.
 * Where there are no locks, that cannot be helped.
 */
function becomeOnlyWriter(fd: number): void {
  if (ignoring(['ENOSYS', 'ENOLCK', 'ENOTSUP', 'EINVAL'], () => tryLock(fd)) !== false) return;
  throw new TapeError('EBUSY', 'the file is being written by someone else; wait until they have closed it');
}

function lockKeyOf(fd: number): string {
  return identityOf(fstatSync(fd, { bigint: true }));
}

/** A regular file, a block device, or a character device that is no tape. */
export class PlainFile extends BaseDevice {
  private position = 0;
  private unsynced: boolean;

  private constructor(
    private descriptor: number | undefined,
    private readonly path: string,
    private readonly flags: OpenFlags,
    private readonly stats: Stats,
  ) {
    super();
    this.unsynced = flags.access !== 'read' && Boolean(flags.create || flags.truncate);
  }

  static async open(path: string, flags: OpenFlags, route: FileRoute, signal?: AbortSignal): Promise<PlainFile> {
    const { O_CREAT, O_APPEND, O_EXCL, O_NOFOLLOW, O_NOCTTY } = constants;
    let bits = accessBits(flags) | O_NOCTTY | (route.noFollow ? O_NOFOLLOW : 0);
    if (flags.access !== 'read') {
      bits |= (flags.create ? O_CREAT : 0) | (flags.append ? O_APPEND : 0) | (flags.exclusive ? O_EXCL : 0);
    }
    const fd = await openFile(fsPath(route.via ?? path), bits, 0o666);
    try {
      const stats = fstatSync(fd);
      if (stats.isDirectory()) throw new TapeError('EISDIR', 'it is a folder; name a file in it');
      if (stats.isFile() && flags.access !== 'read') {
        if (!flags.append) await whenFree(lockKeyOf(fd), async () => becomeOnlyWriter(fd), signal);
        if (flags.truncate && fstatSync(fd).size > 0) await truncateFile(fd, 0);
      }
      return new PlainFile(fd, path, flags, stats);
    } catch (error) {
      await closeFile(fd);
      throw error;
    }
  }

  get lockKeys(): string[] {
    const isLocked = this.stats.isFile() && this.flags.access !== 'read' && !this.flags.append;
    return isLocked && this.descriptor !== undefined ? [lockKeyOf(this.descriptor)] : [];
  }

  private get fd(): number {
    if (this.descriptor === undefined) throw alreadyClosed();
    return this.descriptor;
  }

  private get seekable(): boolean {
    return this.stats.isFile() || this.stats.isBlockDevice();
  }

  read(size: number): Promise<Buffer> {
    return this.readInto(size);
  }

  private async readInto(size: number, allocate?: Allocate): Promise<Buffer> {
    checkReadable(this.flags);
    const data = await readAt(this.fd, size, this.seekable ? this.position : null, allocate);
    this.position += data.length;
    return data;
  }

  override async readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    if (!this.seekable || size === 0) return [];
    const wanted = size * Math.max(1, Math.floor(budget / size));
    const data = await this.readInto(wanted, allocate).catch(() => Buffer.alloc(0));
    return Array.from({ length: Math.ceil(data.length / size) }, (_, i) => data.subarray(i * size, (i + 1) * size));
  }

  override async unread(_records: number, bytes: number): Promise<void> {
    await this.seek(-bytes, 'current');
  }

  async write(record: Uint8Array): Promise<number> {
    const { error } = await this.writeMany([record]);
    if (error) throw error;
    return record.length;
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    try {
      checkWritable(this.flags);
      if (this.flags.append) this.position = fstatSync(this.fd).size;
      if (!Number.isSafeInteger(this.position + totalBytes(records))) {
        throw new TapeError('EFBIG', 'offsets end at 2^53');
      }
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
    this.unsynced = true;
    const { written, error } = await writeAt(this.fd, records, this.seekable ? this.position : null);
    let stored = 0;
    let partial = written;
    for (const { length } of records) {
      if (partial < length) break;
      partial -= length;
      stored++;
    }
    this.position += written - partial;
    if (!error) return { stored };
    // The client will write the refused record to its next volume, so no part of it may stay on this one.
    if (partial > 0 && this.stats.isFile() && fstatSync(this.fd).size === this.position + partial) {
      await truncateFile(this.fd, this.position).catch(() => undefined);
    }
    const full = new TapeError('ENOSPC', 'no room is left for the file; free some space or use another volume');
    return { stored, error: isDiskFull(error) ? full : toTapeError(error) };
  }

  override async reserveRoom(wanted: number): Promise<number> {
    return this.stats.isFile() && this.flags.access !== 'read' ? Math.min(wanted, diskRoom(fsPath(this.path))) : 0;
  }

  async seek(offset: number, whence: Whence = 'start'): Promise<number> {
    if (!this.seekable || (whence === 'end' && !this.stats.isFile())) {
      throw new TapeError('ESPIPE', 'this device cannot seek there');
    }
    const target = this.offsetOf(whence) + offset;
    if (target < 0 || !Number.isSafeInteger(target)) throw new TapeError('EINVAL', 'offsets run from 0 to 2^53');
    this.position = target;
    return target;
  }

  tell(): Promise<number> {
    return this.seek(0, 'current');
  }

  async operate(): Promise<void> {
    throw notATape();
  }

  async status(): Promise<TapeStatus> {
    throw notATape();
  }

  async close(): Promise<void> {
    const { fd } = this;
    this.descriptor = undefined;
    try {
      if (!this.unsynced || !this.seekable) return;
      await syncFile(fd);
      if (this.flags.create) await syncPath(dirname(this.path));
    } catch (error) {
      // Files under /proc and the like have nothing to sync.
      if (!hasCode(error, 'EINVAL')) throw error;
    } finally {
      await closeFile(fd);
    }
  }

  private offsetOf(whence: Whence): number {
    if (whence === 'end') return fstatSync(this.fd).size;
    return whence === 'current' ? this.position : 0;
  }
}
