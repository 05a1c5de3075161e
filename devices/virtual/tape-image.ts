import { closeSync, fstatSync } from 'node:fs';
import { basename } from 'node:path';
import type { LastWrite } from '../../shared/device/changer.js';
import { diskFull, MAX_RECORD_BYTES, type WriteOutcome } from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { diskFree, diskRoom, isDiskFull, readAt, syncFile, truncateFile, writeAt } from '../file-io.js';
import { FileWatch } from '../file-watch.js';
import { notBefore } from '../last-write.js';
import { lockImage } from './image-lock.js';
import { scanImage } from './image-scan.js';
import { dropIndex, loadIndex, saveIndex } from './index-file.js';
import { isAtEnd, type NextItem, type Medium, type DamagedItem } from './medium.js';
import { RecordSums } from './record-sums.js';
import { EMPTY_BAD_RECORD, framedSize, FrameReader, frameRecords, WORD, type TapeObject } from './simh.js';
import { afterMarks, afterRecord, START, type Place, type TapeIndex } from './tape-index.js';
import { DEFAULT_SETTINGS, readSettings, writeSettings, type TapeSettings } from './tape-settings.js';
import { WriteMarker } from './write-marker.js';

// Why a record of an image cannot be read. Each is one I/O error, as on a real tape.

function changedRecord(image: string, offset: number): TapeError {
  const name = basename(image);
  const next = `read again to go on after it, or delete ${name}.sums if an emulator has changed it`;
  return new TapeError('EIO', `the record at byte ${offset} of ${name} has changed since it was written; ${next}`);
}

function markedRecord(image: string, offset: number): TapeError {
  const problem = `the record at byte ${offset} of ${basename(image)} is marked as bad`;
  return new TapeError('EIO', `${problem}; read again to go on after it`);
}

function cutShort(image: string, offset: number): TapeError {
  return new TapeError('EIO', `${basename(image)} has been cut short at byte ${offset}; get a whole copy of it`);
}

function damagedFrame(image: string, offset: number): TapeError {
  return new TapeError('EIO', `${basename(image)} is damaged at byte ${offset}; copy what can be read to another tape`);
}

/** The medium of a local tape: a locked SIMH image. */
export class TapeImage implements Medium {
  head: Place = START;
  failure: TapeError | undefined;
  readOnlyCause: string | undefined;
  private written = false;
  private unsynced = false;
  private indexUsable = true;
  /** Where an image that has been cut short breaks off. What is missing there counts as one bad record. */
  private tear: Place | undefined;
  private readonly marker: WriteMarker;
  private readonly watch: FileWatch;

  private constructor(
    private readonly path: string,
    public settings: TapeSettings,
    private readonly index: TapeIndex,
    private readonly fd: number,
    private readonly frames: FrameReader,
    private readonly sums: RecordSums,
  ) {
    this.watch = new FileWatch(path, fd);
    this.marker = new WriteMarker(path, fd);
  }

  static async open(path: string): Promise<TapeImage> {
    const { fd, writable } = lockImage(path);
    let sums: RecordSums | undefined;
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
      sums = new RecordSums(path, fd);
      const image = new TapeImage(path, settings, index, fd, frames, sums);
      if (!writable) image.readOnlyCause = `this user may not write ${basename(path)}; check its owner and mode`;
      if (syncedTo !== undefined && !settings.writeProtected) await image.recover(syncedTo);
      else if (!cached) saveIndex(path, fd, index);
      if (syncedTo === undefined) image.noteTear();
      return image;
    } catch (error) {
      sums?.close();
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

  /** The note has the start of the last writing, and the image has its end, even if the writer was killed. */
  get lastWrite(): LastWrite | undefined {
    const { lastWrite } = this.settings;
    return lastWrite && notBefore(lastWrite, fstatSync(this.fd).mtimeMs);
  }

  get damagedItems(): DamagedItem[] {
    return this.index.damage.map(({ item, from }) => ({ item, error: () => damagedFrame(this.path, from) }));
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

  async peek(): Promise<NextItem> {
    const object = this.objectAt(this.head);
    const { kind, length } = object;
    const pass = (): void => this.pass(object);
    if (kind === 'end') return { kind };
    if (kind !== 'record' && kind !== 'mark') return { kind: 'unreadable', error: this.badRecordError(object), pass };
    const expected = this.sums.covering(this.head.offset);
    if (!expected) return kind === 'mark' ? { kind, pass } : { kind, length, read: () => this.readData(object), pass };
    // A record that has become zeros reads as filemarks, and fails here too.
    const data = await this.readData(object);
    if (this.sums.hasChanged(expected, object.start, data)) {
      return { kind: 'unreadable', error: changedRecord(this.path, expected.offset), pass };
    }
    return kind === 'mark' ? { kind, pass } : { kind, length, read: async () => data, pass };
  }

  /** Reads all the records with one system call. */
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
      const record = bytes.subarray(at + WORD, at + WORD + length);
      const expected = this.sums.covering(this.head.offset);
      if (expected && this.sums.hasChanged(expected, first.start + at, record)) break;
      records.push(record);
      this.head = afterRecord(this.head, length, first.start + next);
      at = next;
    }
    return records;
  }

  async writeRecords(records: Uint8Array[]): Promise<WriteOutcome> {
    await this.discardRest();
    const start = this.head.offset;
    const summed = await this.sums.add(records, start);
    const { written, error = summed.error } = await writeAt(
      this.fd,
      frameRecords(records.slice(0, summed.added)),
      start,
    );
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
        this.frames.resized(this.head.offset + result.written);
        await this.cutAt(this.head.offset);
        result = await writeAt(this.fd, [marks], this.head.offset);
      }
      if (result.error) {
        this.frames.resized(this.head.offset + result.written);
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
    const { tear } = this;
    const keepsTear = tear !== undefined && isAtEnd(this);
    await this.sums.discardFrom((keepsTear ? tear : this.head).offset);
    this.tear = undefined;
    if (keepsTear) return this.replaceByBadRecord(tear);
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

  diskFree(): number | undefined {
    return diskFree(this.path);
  }

  async saveSettings(settings: TapeSettings): Promise<void> {
    await writeSettings(this.path, settings);
    this.settings = settings;
  }

  async noteWrite(lastWrite: LastWrite): Promise<void> {
    try {
      await this.saveSettings({ ...this.settings, lastWrite });
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      // Overwriting is how a full disk gets room again, so it must not fail for want of room.
      const old = this.settings.lastWrite;
      if (old?.by === lastWrite.by && !lastWrite.clockWasBehind) return;
      if (isAtEnd(this)) throw diskFull();
      await this.discardRest();
      await this.noteWrite(lastWrite);
    }
  }

  async confirmWrites({ sync }: { sync: boolean }): Promise<void> {
    if (sync) await this.sync();
    else this.checkUndisturbed();
  }

  async sync(): Promise<void> {
    if (this.failure) throw this.failure;
    if (!this.unsynced) return;
    await this.mustSucceed(Promise.all([syncFile(this.fd), this.sums.sync()]));
    this.checkUndisturbed();
    this.unsynced = false;
    this.marker.set(this.index.end.offset);
  }

  async close(): Promise<void> {
    try {
      await this.finishWriting();
    } finally {
      this.sums.close();
      closeSync(this.fd);
    }
  }

  /** Damage shows as a bad record. */
  private objectAt({ offset, item, file }: Place): TapeObject {
    const damage = this.index.damageAt(item);
    if (item === this.index.end.item) return { kind: 'end', start: offset, next: offset, length: 0 };
    if (damage) return { kind: 'bad-record', start: offset, next: damage.to, length: 0 };
    if (item === this.tear?.item) return { kind: 'bad-record', start: offset, next: this.index.end.offset, length: 0 };
    const object = this.frames.objectAt(offset);
    const markExpected = this.index.endOfFile(file) === item;
    if (object.kind !== 'invalid' && object.kind !== 'end' && (object.kind === 'mark') === markExpected) return object;
    // The bytes have changed under an index that still matches the file's times. The next open scans again.
    this.indexUsable = false;
    dropIndex(this.path);
    throw damagedFrame(this.path, offset);
  }

  private pass({ kind, length, next }: TapeObject): void {
    this.head = kind === 'mark' ? afterMarks(this.head, 1, next) : afterRecord(this.head, length, next);
  }

  private async readData({ start, length }: TapeObject): Promise<Buffer> {
    const data = await readAt(this.fd, length, start + WORD);
    if (data.length < length) throw damagedFrame(this.path, start);
    return data;
  }

  private badRecordError({ start }: TapeObject): TapeError {
    if (this.head.item === this.tear?.item) return cutShort(this.path, start);
    return (this.index.damageAt(this.head.item) ? damagedFrame : markedRecord)(this.path, start);
  }

  /** Leaves the image as a writer that did not die leaves it: synced, indexed and without a marker. */
  private async finishWriting(): Promise<void> {
    if (!this.written) return;
    await this.sync();
    this.sums.markClean();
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

  /** Call after the index has been saved. Without a dead writer, a torn record is no leftover, but a loss. */
  private noteTear(): void {
    const { end } = this.index;
    const isTorn = this.frames.objectAt(end.offset).kind === 'invalid';
    if (!isTorn && !this.sums.reachesBeyond(end.offset, this.size)) return;
    this.tear = end;
    this.index.addRecord(0, this.size);
  }

  /** What is appended would hide the tear, and make the file before it look whole. */
  private async replaceByBadRecord(tear: Place): Promise<void> {
    this.head = tear;
    await this.discardRest();
    const { written, error } = await writeAt(this.fd, [EMPTY_BAD_RECORD], tear.offset);
    this.frames.resized(tear.offset + written);
    if (error) throw isDiskFull(error) ? diskFull() : toTapeError(error);
    this.index.addRecord(0);
    this.head = this.index.end;
  }

  private checkUndisturbed(): void {
    try {
      this.watch.check(this.size);
    } catch (error) {
      this.failure = new TapeError('EIO', `${basename(this.path)}: ${reasonOf(error)}`);
      throw this.failure;
    }
  }

  private async cutAt(offset: number): Promise<void> {
    this.checkUndisturbed();
    await this.mustSucceed(truncateFile(this.fd, offset));
    this.frames.resized(offset);
  }

  /** After a failed sync the kernel may have dropped the data and will not say so twice, so the failure stays. */
  private async mustSucceed(call: Promise<unknown>): Promise<void> {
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
