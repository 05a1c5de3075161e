// NAME.tap.sums: a checksum for each record that we have written, as a real drive keeps one on its tape.
// Entries go by the record's offset, which damage elsewhere in the image does not shift.
import { closeSync, constants, fstatSync, ftruncateSync, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Xxhash from '@node-rs/xxhash';
import { diskFull } from '../../shared/device/device.js';
import { attempt, codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { openPrivate } from '../../shared/system/private-file.js';
import { isDiskFull, syncFile, writeAt } from '../file-io.js';
import { framedSize, WORD } from './simh.js';
import { breakSeal, historySince, readSeal, SEAL_BYTES, writeSeal, type Unsure } from './sums-seal.js';

const FIELD = { offset: 0, length: 6, sum: 10 };
const SUM_BYTES = 6;
const OFFSET_BYTES = 6;
const ENTRY_BYTES = 16;
const WINDOW_ENTRIES = 512;

export interface RecordSum {
  offset: number;
  length: number;
  sum: number;
}

export const sumsPathOf = (image: string): string => `${image}.sums`;

let xxhash: typeof Xxhash | undefined;

/** The low 48 bits of the XXH64. The package is loaded on first use, since `mt` and the like never need it. */
function sumOf(data: Uint8Array): number {
  xxhash ??= createRequire(import.meta.url)('@node-rs/xxhash') as typeof Xxhash;
  return Number(BigInt.asUintN(8 * SUM_BYTES, xxhash.xxh64(data)));
}

function isIntact(expected: RecordSum, offset: number, data: Uint8Array): boolean {
  return expected.offset === offset && expected.length === data.length && expected.sum === sumOf(data);
}

function encodeEntries(records: Uint8Array[], start: number): Buffer {
  const entries = Buffer.allocUnsafe(records.length * ENTRY_BYTES);
  let at = 0;
  let offset = start;
  for (const record of records) {
    entries.writeUIntLE(offset, at + FIELD.offset, OFFSET_BYTES);
    entries.writeUInt32LE(record.length, at + FIELD.length);
    entries.writeUIntLE(sumOf(record), at + FIELD.sum, SUM_BYTES);
    at += ENTRY_BYTES;
    offset += framedSize(record.length);
  }
  return entries;
}

export class RecordSums {
  /** The image as it was last seen whole. */
  private sealed: { size: number; mtimeMs: number } | undefined;
  private readonly path: string;
  private fd: number | undefined;
  private count = 0;
  /** No entry's record starts at or behind this offset. */
  private bound = Infinity;
  private isUnsealed = false;
  /** Entries in this range prove nothing. It shrinks as their records are read in order and found unchanged. */
  private unsure: Unsure | undefined;
  private hasShrunk = false;
  private readonly window = Buffer.allocUnsafeSlow(WINDOW_ENTRIES * ENTRY_BYTES);
  /** The number of the window's first entry. */
  private windowStart: number | undefined;
  /** The entry that was found last. Reading mostly wants the next. */
  private cursor = 0;

  /** The caller holds the image's lock. */
  constructor(
    private readonly image: string,
    private readonly imageFd: number,
  ) {
    this.path = sumsPathOf(image);
    try {
      this.load();
    } catch (error) {
      this.close();
      throw this.failure('read', error);
    }
  }

  /** The entry of the record that was written at that offset, or across it. */
  covering(offset: number): RecordSum | undefined {
    const number = this.countUpTo(offset) - 1;
    if (number < 0) return undefined;
    const entry = this.entry(number);
    return offset < entry.offset + framedSize(entry.length) ? entry : undefined;
  }

  /** Whether what lies at `offset` cannot be what was written. `expected` is what `covering` has just given. */
  hasChanged(expected: RecordSum, offset: number, data: Uint8Array): boolean {
    const { unsure, cursor } = this;
    if (!unsure || this.isSure(expected)) return !isIntact(expected, offset, data);
    const isNext = cursor === 0 || this.offsetOf(cursor - 1) < unsure[0];
    if (isNext && isIntact(expected, offset, data)) {
      unsure[0] = offset + 1;
      this.hasShrunk = true;
    }
    return false;
  }

  /** Whether we have written more than an image of that size holds, whose data ends at `end`. */
  reachesBeyond(end: number, size: number): boolean {
    const entry = this.covering(end);
    return (this.sealed?.size ?? 0) > size || (entry !== undefined && this.isSure(entry));
  }

  /** Call before the image changes from `offset` on. After a crash, a stale entry would make a good record look bad. */
  async discardFrom(offset: number): Promise<void> {
    const { fd } = this;
    if (fd === undefined || (this.isUnsealed && offset >= this.bound)) return;
    try {
      this.count = this.countUpTo(offset - 1);
      this.bound = offset;
      if (this.unsure) this.unsure[1] = Math.min(this.unsure[1], offset);
      breakSeal(fd, this.unsure);
      ftruncateSync(fd, SEAL_BYTES + this.count * ENTRY_BYTES);
      await syncFile(fd);
      this.isUnsealed = true;
    } catch (error) {
      throw this.failure('write', error);
    }
  }

  /** Call before the records are written. Gives how many of them now have an entry, and why the next has none. */
  async add(records: Uint8Array[], offset: number): Promise<{ added: number; error?: TapeError }> {
    let fd: number;
    try {
      fd = this.fd ?? this.create();
    } catch (error) {
      return { added: 0, error: this.failure('write', error) };
    }
    const entries = encodeEntries(records, offset);
    const { written, error } = await writeAt(fd, [entries], SEAL_BYTES + this.count * ENTRY_BYTES);
    const added = Math.floor(written / ENTRY_BYTES);
    this.count += added;
    this.windowStart = undefined;
    this.bound = entries.readUIntLE(entries.length - ENTRY_BYTES, OFFSET_BYTES) + 1;
    return error ? { added, error: this.failure('write', error) } : { added };
  }

  async sync(): Promise<void> {
    if (this.fd !== undefined) await syncFile(this.fd);
  }

  /** Call once the image is synced. If it fails, the checksums count as after a crash. */
  seal(size?: number): void {
    const { fd, unsure } = this;
    if (fd === undefined) return;
    const image = fstatSync(this.imageFd);
    this.sealed = { size: size ?? image.size, mtimeMs: image.mtimeMs };
    const seal = { ...this.sealed, unsure };
    attempt(() => writeSeal(fd, seal));
    this.isUnsealed = false;
  }

  close(): void {
    const { fd, sealed, unsure } = this;
    if (fd === undefined) return;
    if (this.hasShrunk && sealed && !this.isUnsealed) attempt(() => writeSeal(fd, { ...sealed, unsure }));
    closeSync(fd);
  }

  private isSure({ offset }: RecordSum): boolean {
    const [from, to] = this.unsure ?? [0, 0];
    return offset < from || offset >= to;
  }

  private load(): void {
    const { O_RDWR, O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
    const open = (access: number): number => openSync(this.path, access | O_NOFOLLOW | O_NONBLOCK);
    const openAsAllowed = (): number => ignoring(['EACCES', 'EROFS', 'EPERM'], () => open(O_RDWR)) ?? open(O_RDONLY);
    const fd = ignoring(['ENOENT', 'ENAMETOOLONG'], openAsAllowed);
    this.fd = fd;
    if (fd === undefined) return;
    this.count = Math.max(0, Math.floor((fstatSync(fd).size - SEAL_BYTES) / ENTRY_BYTES));
    const seal = readSeal(fd, this.path);
    const { size, mtimeMs } = seal;
    this.unsure = seal.unsure;
    if (size !== undefined && mtimeMs !== undefined) this.sealed = { size, mtimeMs };
    const history = historySince(seal, fd, this.imageFd);
    if (history === 'untouched') return;
    if (history === 'copied' || (history === 'copied shorter' && this.endsAsWritten())) return this.seal(size);
    this.unsure = [0, Number.MAX_SAFE_INTEGER];
    this.seal();
  }

  /** Tells a copy that broke off from the copy of an image that an emulator has made shorter. */
  private endsAsWritten(): boolean {
    const { size } = fstatSync(this.imageFd);
    const broken = this.covering(size);
    const count = this.countUpTo((broken?.offset ?? size) - 1);
    if (count === 0) return size === 0;
    const last = this.entry(count - 1);
    const data = Buffer.alloc(Math.min(last.length, size));
    readSync(this.imageFd, data, 0, data.length, last.offset + WORD);
    // An emulator ends its data with a filemark, where the next record once was.
    const endsInMark = broken !== undefined && size - broken.offset === WORD;
    return !endsInMark && isIntact(last, last.offset, data);
  }

  private create(): number {
    const fd = openPrivate(this.path, constants.O_RDWR, this.image);
    this.fd = fd;
    breakSeal(fd, undefined);
    this.isUnsealed = true;
    return fd;
  }

  /** How many entries have their record at or before the offset. */
  private countUpTo(offset: number): number {
    const next = this.cursor + 1;
    if (this.offsetOf(next) <= offset && this.offsetOf(next + 1) > offset) {
      this.cursor = next;
      return next + 1;
    }
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.offsetOf(middle) <= offset) low = middle + 1;
      else high = middle;
    }
    this.cursor = low - 1;
    return low;
  }

  /** Infinity if there is no such entry. A power loss may leave zeros for the last ones, which count as none. */
  private offsetOf(number: number): number {
    if (number >= this.count) return Infinity;
    const at = this.locate(number);
    return this.window.readUInt32LE(at + FIELD.length) === 0
      ? Infinity
      : this.window.readUIntLE(at + FIELD.offset, OFFSET_BYTES);
  }

  private entry(number: number): RecordSum {
    const { window } = this;
    const at = this.locate(number);
    return {
      offset: window.readUIntLE(at + FIELD.offset, OFFSET_BYTES),
      length: window.readUInt32LE(at + FIELD.length),
      sum: window.readUIntLE(at + FIELD.sum, SUM_BYTES),
    };
  }

  /** Brings the entry into the window, and gives its place there. */
  private locate(number: number): number {
    const { window } = this;
    const start = number - (number % WINDOW_ENTRIES);
    if (start !== this.windowStart) {
      window.fill(0, readSync(this.fd!, window, 0, window.length, SEAL_BYTES + start * ENTRY_BYTES));
      this.windowStart = start;
    }
    return (number - start) * ENTRY_BYTES;
  }

  private failure(use: 'read' | 'write', error: unknown): TapeError {
    if (isDiskFull(error)) return diskFull();
    // It was opened only to be read, since no more was allowed.
    const isDenied = codeOf(error) === 'EBADF';
    const cause = `cannot ${use} the tape's checksums in ${this.path}: ${isDenied ? 'permission denied' : reasonOf(error)}`;
    const code = isDenied ? 'EACCES' : (codeOf(error) ?? 'EIO');
    return new TapeError(code, `${cause}; give this user the same access to that file and its folder as to the image`);
  }
}
