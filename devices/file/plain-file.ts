import { fstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { OpenFlags, TapeOperation, TapeStatus, Whence, WriteOutcome } from '../../shared/device/device.js';
import { totalBytes, type Allocate } from '../../shared/system/buffers.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { finishAll, orUndefinedOn, reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { alreadyClosed, checkReadable, checkWritable, notATape } from '../access-mode.js';
import { closeFile, diskRoom, isDiskFull, readAt, syncFile, writeAt } from '../file-io.js';
import type { FileRoute } from './file-route.js';
import { openWatched, type OpenFile } from './open-file.js';

export type { FileRoute };

function writeError(error: unknown): TapeError {
  if (!isDiskFull(error)) return toTapeError(error);
  return new TapeError('ENOSPC', 'no room is left for the file; free some space or use another volume');
}

/** A regular file, a block device, or a character device that is no tape. */
export class PlainFile extends BaseDevice {
  private position = 0;
  private state: 'open' | 'committed' | 'closed' = 'open';
  private unsynced: boolean;
  private isNameUnsynced: boolean;
  private hasRead = false;
  /** A failure that may have lost data. Every later transfer throws it again, and so does the close. */
  private failure: TapeError | undefined;

  private constructor(
    private readonly file: OpenFile,
    private readonly path: string,
    private readonly flags: OpenFlags,
  ) {
    super();
    this.unsynced = flags.access !== 'read' && Boolean(flags.create || flags.truncate);
    this.isNameUnsynced = flags.create === true;
  }

  static async open(path: string, flags: OpenFlags, route: FileRoute, signal?: AbortSignal): Promise<PlainFile> {
    return new PlainFile(await openWatched(path, flags, route, signal), path, flags);
  }

  get lockKeys(): string[] {
    const { lockKey } = this.file;
    return lockKey === undefined || this.state === 'closed' ? [] : [lockKey];
  }

  private get fd(): number {
    if (this.state !== 'open') throw alreadyClosed();
    if (this.failure) throw this.failure;
    return this.file.fd;
  }

  private get seekable(): boolean {
    return this.file.stats.isFile() || this.file.stats.isBlockDevice();
  }

  read(size: number): Promise<Buffer> {
    return this.readInto(size);
  }

  private async readInto(size: number, allocate?: Allocate): Promise<Buffer> {
    checkReadable(this.flags);
    const data = await readAt(this.fd, size, this.seekable ? this.position : null, allocate);
    this.hasRead = true;
    if (data.length < size) this.check();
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

  /** Wins back the time that a lock-step client loses to the check of each write. Other clients use batches. */
  writeAtOnce(record: Uint8Array): boolean {
    const { awaitsClose, sync } = this.flags;
    const { writer } = this.file;
    if (!writer || awaitsClose || sync || this.failure || this.state !== 'open') return false;
    this.unsynced = true;
    try {
      if (!writer.extendAtOnce(record, this.position)) return false;
    } catch (error) {
      this.fail(error);
      return false;
    }
    this.position += record.length;
    return true;
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    try {
      this.prepareToWrite(records);
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
    try {
      const outcome = await this.writeRecords(records);
      if (this.flags.sync) await this.store();
      // A draft that lacks a record must never take the file's place.
      if (this.file.draft) this.failure ??= outcome.error;
      return outcome;
    } catch (error) {
      return { stored: 0, error: this.fail(error) };
    }
  }

  /** With `sync`, nobody may answer a write before we have. */
  override async reserveRoom(wanted: number): Promise<number> {
    const mayReserve = this.file.writer && !this.flags.sync && !this.failure;
    return mayReserve ? Math.min(wanted, diskRoom(fsPath(this.path))) : 0;
  }

  async seek(offset: number, whence: Whence = 'start'): Promise<number> {
    if (!this.seekable || (whence === 'end' && !this.file.stats.isFile())) {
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

  /** A filemark puts a draft in its file's place. */
  async operate(operation: TapeOperation, count = 1): Promise<void> {
    const { draft } = this.file;
    if (!draft || operation !== 'weof' || count < 1) throw notATape();
    try {
      await draft.commit(this.fd, () => this.check());
    } catch (error) {
      throw this.fail(error);
    }
    this.state = 'committed';
  }

  async status(): Promise<TapeStatus> {
    throw notATape();
  }

  async close(): Promise<void> {
    if (this.state === 'closed') throw alreadyClosed();
    this.state = 'closed';
    const { fd, writer, draft } = this.file;
    await finishAll(
      async () => (draft ? undefined : this.store()),
      async () => writer?.close(),
      () => closeFile(fd),
      async () => draft?.release(),
    );
  }

  private prepareToWrite(records: Uint8Array[]): void {
    checkWritable(this.flags);
    const { fd } = this;
    if (this.flags.append) this.position = fstatSync(fd).size;
    if (!Number.isSafeInteger(this.position + totalBytes(records))) throw new TapeError('EFBIG', 'offsets end at 2^53');
    this.unsynced = true;
  }

  private async writeRecords(records: Uint8Array[]): Promise<WriteOutcome> {
    const { fd, writer } = this.file;
    const writing = writer?.write(records, this.position) ?? writeAt(fd, records, this.seekable ? this.position : null);
    const { written, error } = await writing;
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
    if (partial > 0 && writer && fstatSync(fd).size === this.position + partial) {
      await writer.cut(this.position).catch(() => undefined);
    }
    return { stored, error: writeError(error) };
  }

  /** Makes what was written durable. The check comes last, since the file may be lost while the sync runs. */
  private async store(): Promise<void> {
    if (this.failure) throw this.failure;
    if (this.unsynced && this.seekable) {
      // Files under /proc and the like have nothing to sync.
      await syncFile(this.file.fd).catch(orUndefinedOn('EINVAL'));
      if (this.isNameUnsynced) await syncPath(dirname(this.path));
      this.unsynced = false;
      this.isNameUnsynced = false;
    }
    this.check();
  }

  private check(): void {
    try {
      this.file.writer?.check();
      if (this.hasRead) this.file.content?.check();
    } catch (error) {
      throw this.fail(error);
    }
  }

  private fail(error: unknown): TapeError {
    // ENOSPC would send the client on to its next volume, as if this one were intact.
    this.failure ??= isDiskFull(error) ? new TapeError('EIO', reasonOf(error), { cause: error }) : toTapeError(error);
    return this.failure;
  }

  private offsetOf(whence: Whence): number {
    if (whence === 'end') return fstatSync(this.fd).size;
    return whence === 'current' ? this.position : 0;
  }
}
