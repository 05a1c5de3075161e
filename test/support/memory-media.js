// A tape and a file in memory. They answer at once; scripted-device.js puts them behind a link.
import { endOfTape } from '../../dist/shared/device/device.js';
import { totalBytes } from '../../dist/shared/system/buffers.js';
import { TapeError } from '../../dist/shared/system/errors.js';

export const FILEMARK = 'filemark';
export const UNREADABLE = 'unreadable';

/** Records with these lengths. Each has its own bytes, so that one in the place of another shows. */
export function recordsOf(lengths) {
  return lengths.map((length, index) => Buffer.alloc(length, Buffer.of(index + 1, 255 - index, index >> 8)));
}

/** Turns the numbers in a layout such as `[4, 4, FILEMARK]` into records of those lengths. */
export function itemsOf(layout) {
  const records = recordsOf(layout.map((item) => (Number.isInteger(item) ? item : 0)));
  return layout.map((item, index) => (Number.isInteger(item) ? records[index] : item));
}

export class MemoryTape {
  /** The index of the item that a read would meet. */
  head = 0;

  constructor({ items = [], capacity = Infinity } = {}) {
    this.items = [...items];
    this.capacity = capacity;
  }

  get bytes() {
    return Buffer.concat(this.items.filter(Buffer.isBuffer));
  }

  get room() {
    if (this.capacity === Infinity) return Infinity;
    const passed = this.items.slice(0, this.head).filter(Buffer.isBuffer);
    return Math.max(0, this.capacity - totalBytes(passed));
  }

  write(record) {
    if (record.length > this.room) throw endOfTape();
    if (record.length > 0) this.#put(Buffer.from(record));
    return record.length;
  }

  /** As on a drive, a record that cannot be given is passed all the same. */
  read(size) {
    const item = this.#pass(1);
    if (item === FILEMARK) return Buffer.alloc(0);
    if (item === UNREADABLE) throw new TapeError('EIO', 'the record cannot be read');
    if (item.length > size) throw new TapeError('ENOMEM', 'the record is larger than the buffer');
    return item;
  }

  hasRecordFor(size) {
    const item = this.items[this.head];
    return Buffer.isBuffer(item) && item.length <= size;
  }

  unread(records) {
    this.head -= records;
  }

  operate(operation, count = 1) {
    const once = {
      weof: () => this.#put(FILEMARK),
      fsr: () => this.#passRecord(1),
      bsr: () => this.#passRecord(-1),
      fsf: () => this.#passFile(1),
      bsf: () => this.#passFile(-1),
      rewind: () => this.#moveTo(0),
      eod: () => this.#moveTo(this.items.length),
    }[operation];
    for (let done = 0; done < count; done++) once();
  }

  status() {
    const passed = this.items.slice(0, this.head);
    const flags = ['ONLINE'];
    if (this.head === 0) flags.push('BOT');
    if (this.head === this.items.length) flags.push('EOD');
    return {
      fileNumber: passed.filter((item) => item === FILEMARK).length,
      blockNumber: passed.length - passed.lastIndexOf(FILEMARK) - 1,
      blockSize: 0,
      flags,
    };
  }

  seek() {
    return 0;
  }

  #moveTo(index) {
    this.head = index;
  }

  /** Writing ends the data: what lay behind the head is gone. */
  #put(item) {
    this.items.length = this.head;
    this.items.push(item);
    this.head++;
  }

  #pass(direction) {
    const item = this.items[direction > 0 ? this.head : this.head - 1];
    if (item === undefined) throw new TapeError('EIO', 'there is no more data in that direction');
    this.head += direction;
    return item;
  }

  #passRecord(direction) {
    if (this.#pass(direction) === FILEMARK) throw new TapeError('EIO', 'a filemark was met');
  }

  #passFile(direction) {
    let item;
    while (item !== FILEMARK) item = this.#pass(direction);
  }
}

export class MemoryFile {
  /** The offset in bytes. */
  head = 0;

  /**
   * `whenFull` says what becomes of the record that does not fit: the file `refuses` it whole, takes what fits and
   * `writes short`, or takes what fits and `keeps quiet` about that, as GNU rmt does.
   */
  constructor({ bytes = Buffer.alloc(0), capacity = Infinity, whenFull = 'refuses' } = {}) {
    this.bytes = bytes;
    this.capacity = capacity;
    this.whenFull = whenFull;
  }

  get room() {
    return Math.max(0, this.capacity - this.head);
  }

  write(record) {
    const taken = Math.min(record.length, this.room);
    const fits = taken === record.length;
    if (!fits && (taken === 0 || this.whenFull === 'refuses')) throw endOfTape();
    const before = this.bytes.subarray(0, this.head);
    const after = this.bytes.subarray(this.head + taken);
    this.bytes = Buffer.concat([before, record.subarray(0, taken), after]);
    this.head += taken;
    if (!fits && this.whenFull === 'keeps quiet') throw endOfTape();
    return taken;
  }

  read(size) {
    const record = this.bytes.subarray(this.head, this.head + size);
    this.head += record.length;
    return record;
  }

  hasRecordFor() {
    return this.head < this.bytes.length;
  }

  unread(_records, bytes) {
    this.head -= bytes;
  }

  operate() {
    throw new TapeError('ENOTTY', 'this is not a tape');
  }

  status() {
    throw new TapeError('ENOTTY', 'this is not a tape');
  }

  seek(offset, whence = 'start') {
    const origins = { start: 0, current: this.head, end: this.bytes.length };
    this.head = origins[whence] + offset;
    return this.head;
  }
}
