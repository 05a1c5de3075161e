import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { basename } from 'node:path';
import { diskFull, MAX_RECORD_BYTES } from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { ignoring, reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { MIB } from '../../shared/text/sizes.js';
import { isDiskFull, readAt, syncFile, truncateFile, writeAt } from '../file-io.js';
import { scanImage } from './image-scan.js';
import { dropIndex, loadIndex, saveIndex } from './index-file.js';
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

/** The medium: a locked SIMH image and a head that moves on it. It knows nothing of the driver's rules. */
export class TapeImage {
  head: Place = START;
  private written = false;
  private unsynced = false;
  private indexUsable = true;
  private failure: TapeError | undefined;
  private readonly marker: WriteMarker;

  private constructor(
    readonly path: string,
    readonly settings: TapeSettings,
    readonly index: TapeIndex,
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

  get atEnd(): boolean {
    return this.head.item === this.index.end.item;
  }

  /** What lies in front of the head. Damage shows as a bad record. */
  peek(place = this.head): TapeObject {
    const { offset, item, file } = place;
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

  pass(object: TapeObject): void {
    this.head =
      object.kind === 'mark'
        ? afterMarks(this.head, 1, object.next)
        : afterRecord(this.head, object.length, object.next);
  }

  moveTo(item: number): void {
    const target = Math.min(item, this.index.end.item);
    let place = this.index.nearest(target);
    if (this.head.item > place.item && this.head.item <= target) place = this.head;
    while (place.item < target) {
      const { length, next } = this.peek(place);
      place = afterRecord(place, length, next);
    }
    this.head = place;
  }

  async readData({ start, length }: TapeObject): Promise<Buffer> {
    const data = await readAt(this.fd, length, start + WORD);
    if (data.length < length) throw this.damageError(start);
    return data;
  }

  /** Passes and gives about `budget` bytes of good records with one read call. Stops before anything else. */
  async readRun(maxLength: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    const first = this.peek();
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

  /** Writes at the head and gives the number of records stored, which is short only when the disk is full. */
  async writeRecords(records: Uint8Array[]): Promise<{ stored: number; error?: TapeError }> {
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

  /** Writes filemarks at the head, and returns once they and all before them are on the disk. */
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

  /** Drops all that lies beyond the head, as any write to a tape does. */
  async discardRest(): Promise<void> {
    if (this.failure) throw this.failure;
    const shortens = this.size > this.head.offset;
    if (shortens) await this.cutAt(this.head.offset);
    if (!this.atEnd) this.index.truncate(this.head);
    if (shortens || !this.written) this.marker.set(this.head.offset);
    if (!this.written) await this.marker.sync();
    this.written = true;
    this.unsynced = true;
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

  damageError(offset: number): TapeError {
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
