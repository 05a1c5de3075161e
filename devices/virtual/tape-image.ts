import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { basename } from 'node:path';
import { diskFull, MAX_RECORD_BYTES, type WriteOutcome } from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { ignoring, reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { MIB } from '../../shared/text/sizes.js';
import { diskRoom, isDiskFull, readAt, syncFile, truncateFile, writeAt } from '../file-io.js';
import { scanImage } from './image-scan.js';
import { dropIndex, loadIndex, saveIndex } from './index-file.js';
import { isAtEnd, type Ahead, type Medium, type Obstacle } from './medium.js';
import { framedSize, FrameReader, frameRecords, WORD, type TapeObject } from './simh.js';
import { afterMarks, afterRecord, START, type Place, type TapeIndex } from './tape-index.js';
import { DEFAULT_SETTINGS, readSettings, type TapeSettings } from './tape-settings.js';
import { WriteMarker } from './write-marker.js';

/** Opens and locks an image. One that we may not write is opened read-only, and counts as write-protected. */
export function lockImage(path: string): { fd: number; writable: boolean } {
  const { O_RDWR, O_RDONLY, O_NONBLOCK } = constants;
  const writableFd = ignoring(['EACCES', 'EROFS', 'EPERM', 'EISDIR'], () => openSync(path, O_RDWR | O_NONBLOCK));
  const fd = writableFd ?? openSync(path, O_RDONLY | O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) {
      throw new TapeError('EMEDIUMTYPE', `${basename(path)} is not a file, so not a tape image; move it away`);
    }
    if (!tryLock(fd)) throw new TapeError('EBUSY', `${basename(path)} is in use; wait until its user has closed it`);
    if (fstatSync(fd).nlink === 0) throw new TapeError('ENOENT', `${basename(path)} has just been deleted`);
    return { fd, writable: writableFd !== undefined && (stats.mode & 0o222) !== 0 };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** The medium of a local tape: a locked SIMH image. */
export class TapeImage implements Medium {
  head: Place = START;
  failure: TapeError | undefined;
  readOnlyCause: string | undefined;
  private written = false;
  private unsynced = false;
  private indexUsable = true;
  private readonly marker: WriteMarker;

  private constructor(
    private readonly path: string,
    readonly settings: TapeSettings,
    private readonly index: TapeIndex,
    private readonly fd: number,
    private readonly frames: FrameReader,
  ) {
    this.marker = new WriteMarker(path, fd);
  }

  static async open(path: string): Promise<TapeImage> {
    const { fd, writable } = lockImage(path);
    try {
      const stored = readSettings(path);
      const settings = { ...(stored ?? DEFAULT_SETTINGS), ...(!writable && { writeProtected: true }) };
      const frames = new FrameReader(fd, fstatSync(fd).size);
      const syncedTo = new WriteMarker(path, fd).read();
      const cached = loadIndex(path, fd);
      const index =
        cached ??
        (await scanImage(frames, basename(path), {
          syncedTo,
          ours: stored !== undefined,
          appendOnly: stored?.appendOnly,
        }));
      const image = new TapeImage(path, settings, index, fd, frames);
      if (!writable) image.readOnlyCause = `this user may not write ${basename(path)}; check its owner and mode`;
      if (syncedTo !== undefined && !settings.writeProtected) await image.recover(syncedTo);
      else if (!cached) saveIndex(path, fd, index);
      return image;
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  get size(): number {
    return this.frames.size;
  }

  get lockKey(): string {
    return this.path;
  }

  get end(): Place {
    return this.index.end;
  }

  get obstacles(): Obstacle[] {
    return this.index.damage.map(({ item, from }) => ({ item, error: () => this.damageError(from) }));
  }

  async endOfFile(file: number): Promise<number> {
    return this.index.endOfFile(file);
  }

  async moveTo(item: number): Promise<void> {
    const target = Math.min(item, this.index.end.item);
    let place = this.index.nearest(target);
    if (this.head.item > place.item && this.head.item <= target) place = this.head;
    while (place.item < target) {
      const { length, next } = this.objectAt(place);
      place = afterRecord(place, length, next);
    }
    this.head = place;
  }

  async bytesBeforeHead(): Promise<number> {
    return this.head.bytes;
  }

  async peek(): Promise<Ahead> {
    const object = this.objectAt(this.head);
    const { kind, length } = object;
    const pass = (): void => this.pass(object);
    if (kind === 'record') return { kind, length, read: () => this.readData(object), pass };
    if (kind === 'mark') return { kind, pass };
    if (kind === 'end') return { kind };
    return { kind: 'unreadable', error: this.badRecordError(object), pass };
  }

  /** It takes one read call. */
  async readRun(maxLength: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    const first = this.objectAt(this.head);
    if (first.kind !== 'record' || first.length > maxLength) return [];
    const stop = this.index.nearest(this.index.endOfFile(this.head.file));
    const stride = framedSize(first.length);
    const wanted = Math.min(stride * Math.ceil(budget / stride), stop.offset - first.start);
    const bytes = await readAt(this.fd, wanted, first.start, allocate);
    const records: Buffer[] = [];
    for (let at = 0; at + WORD <= bytes.length && !this.index.damageAt(this.head.item);) {
      const length = bytes.readUInt32LE(at);
      const next = at + framedSize(length);
      const good = length > 0 && length <= Math.min(maxLength, MAX_RECORD_BYTES) && next <= bytes.length;
      if (!good || bytes.readUInt32LE(next - WORD) !== length) break;
      records.push(bytes.subarray(at + WORD, at + WORD + length));
      this.head = afterRecord(this.head, length, first.start + next);
      at = next;
    }
    return records;
  }

  async writeRecords(records: Uint8Array[]): Promise<WriteOutcome> {
    await this.discardRest();
    const start = this.head.offset;
    const { written, error } = await writeAt(this.fd, frameRecords(records), start);
    this.frames.resized(start + written);
    let stored = 0;
    for (const { length } of records) {
      if (this.index.end.offset + framedSize(length) > start + written) break;
      this.index.addRecord(length);
      stored++;
    }
    this.head = this.index.end;
    if (!error) return { stored };
    await this.discardRest();
    return {
      stored,
      error: isDiskFull(error) ? diskFull() : toTapeError(error),
    };
  }

  async writeMarks(count: number): Promise<void> {
    for (let left = count; left > 0; left -= MIB) {
      await this.discardRest();
      const marks = Buffer.alloc(Math.min(left, MIB) * WORD);
      let result = await writeAt(this.fd, [marks], this.head.offset);
      if (isDiskFull(result.error)) {
        // The marker's own disk block makes room for the filemark that ends a full tape.
        this.marker.clear();
        result = await writeAt(this.fd, [marks], this.head.offset);
      }
      if (result.error) {
        await this.cutAt(this.head.offset);
        throw new TapeError(
          'EIO',
          `the filemark could not be written: ${reasonOf(result.error)}; check the disk under the tape`,
        );
      }
      this.index.addMarks(marks.length / WORD);
      this.head = this.index.end;
      this.frames.resized(this.head.offset);
    }
    await this.sync();
  }

  async discardRest(): Promise<void> {
    if (this.failure) throw this.failure;
    const shortens = this.size > this.head.offset;
    if (shortens) await this.cutAt(this.head.offset);
    if (!isAtEnd(this)) this.index.truncate(this.head);
    if (shortens || !this.written) this.marker.set(this.head.offset);
    if (!this.written) await this.marker.sync();
    this.written = true;
    this.unsynced = true;
  }

  freeRoom(): number {
    return diskRoom(this.path);
  }

  async sync(): Promise<void> {
    if (this.failure) throw this.failure;
    if (!this.unsynced) return;
    await this.mustSucceed(syncFile(this.fd));
    this.unsynced = false;
    this.marker.set(this.index.end.offset);
  }

  async close(): Promise<void> {
    try {
      await this.finishWriting();
    } finally {
      closeSync(this.fd);
    }
  }

  /** Damage shows as a bad record. */
  private objectAt({ offset, item, file }: Place): TapeObject {
    const damage = this.index.damageAt(item);
    if (item === this.index.end.item) return { kind: 'end', start: offset, next: offset, length: 0 };
    if (damage) return { kind: 'bad-record', start: offset, next: damage.to, length: 0 };
    const object = this.frames.objectAt(offset);
    const markExpected = this.index.endOfFile(file) === item;
    if (object.kind !== 'invalid' && object.kind !== 'end' && (object.kind === 'mark') === markExpected) return object;
    // The bytes have changed under an index that still matches the file's times. The next open scans again.
    this.indexUsable = false;
    dropIndex(this.path);
    throw this.damageError(offset);
  }

  private pass({ kind, length, next }: TapeObject): void {
    this.head = kind === 'mark' ? afterMarks(this.head, 1, next) : afterRecord(this.head, length, next);
  }

  private async readData({ start, length }: TapeObject): Promise<Buffer> {
    const data = await readAt(this.fd, length, start + WORD);
    if (data.length < length) throw this.damageError(start);
    return data;
  }

  private badRecordError({ start }: TapeObject): TapeError {
    if (this.index.damageAt(this.head.item)) return this.damageError(start);
    return new TapeError(
      'EIO',
      `the record at byte ${start} of ${basename(this.path)} is marked as bad; read again to go on after it`,
    );
  }

  private damageError(offset: number): TapeError {
    return new TapeError(
      'EIO',
      `${basename(this.path)} is damaged at byte ${offset}; copy what can be read to another tape`,
    );
  }

  /** Leaves the image as a writer that did not die leaves it: synced, indexed and without a marker. */
  private async finishWriting(): Promise<void> {
    if (!this.written) return;
    await this.sync();
    this.marker.clear();
    if (this.indexUsable) saveIndex(this.path, this.fd, this.index);
    this.written = false;
  }

  /**
   * Ends the file that a dead writer left open,
   * as the kernel does for a real drive, or the next archive would join it.
   */
  private async recover(syncedTo: number): Promise<void> {
    const { end } = this.index;
    this.head = end;
    await this.discardRest();
    if (end.offset > syncedTo && this.index.startOfFile(end.file) < end.item) await this.writeMarks(1);
    await this.finishWriting();
    this.head = START;
  }

  private async cutAt(offset: number): Promise<void> {
    await this.mustSucceed(truncateFile(this.fd, offset));
    this.frames.resized(offset);
  }

  /** After a failed sync the kernel may have dropped the data and will not say so twice, so the failure stays. */
  private async mustSucceed(call: Promise<void>): Promise<void> {
    try {
      await call;
    } catch (error) {
      this.failure = new TapeError(
        'EIO',
        `the disk under the tape failed: ${reasonOf(error)}; write this archive again elsewhere`,
      );
      throw this.failure;
    }
  }
}
