// A piece contains whole records of one file, framed as in a SIMH image.
import { MIB } from '../../shared/text/sizes.js';
import { framedSize, WORD } from '../virtual/simh.js';

/** Only a single larger record makes a larger piece. */
export const PIECE_BYTES = 8 * MIB;
/** The limit on each drive's uploads or downloads in flight. */
export const BYTES_IN_FLIGHT = 6 * PIECE_BYTES;

/** The memory that a piece of that length takes. A short piece takes as much as a full one. */
export function memoryFor(length: number): number {
  return Math.max(1, Math.ceil(length / PIECE_BYTES)) * PIECE_BYTES;
}

/** A buffer pool for pieces. Left to the garbage collector, their memory would pile up. */
export class PiecePool {
  private readonly free: Buffer[] = [];

  /** Returns a buffer of at least that length. */
  take(length: number): Buffer {
    const fitting = this.free.findIndex((memory) => memory.length >= length);
    if (fitting >= 0) return this.free.splice(fitting, 1)[0]!;
    this.free.pop();
    return Buffer.allocUnsafeSlow(memoryFor(length));
  }

  release(memory: Buffer): void {
    this.free.push(memory);
  }
}

/** A piece that is being filled. */
export class OpenPiece {
  records = 0;
  bytes = 0;
  length = 0;

  constructor(readonly memory: Buffer) {}

  hasRoomFor(record: Uint8Array): boolean {
    return this.length + framedSize(record.length) <= PIECE_BYTES;
  }

  add(record: Uint8Array): void {
    const { memory, length: start } = this;
    const end = start + framedSize(record.length);
    memory.writeUInt32LE(record.length, start);
    memory.set(record, start + WORD);
    memory.fill(0, start + WORD + record.length, end - WORD);
    memory.writeUInt32LE(record.length, end - WORD);
    this.records++;
    this.bytes += record.length;
    this.length = end;
  }
}

/** A piece that has been fetched and checked. */
export class LoadedPiece {
  /** Records are mostly asked for in order, so the walk goes on from the last one. */
  private cursor = { record: 0, offset: 0, bytes: 0 };

  constructor(private readonly data: Buffer) {}

  /** Returns a view of the piece's memory, which is reused when the head leaves the piece. */
  record(number: number): Buffer {
    const { offset } = this.seek(number);
    return this.data.subarray(offset + WORD, offset + WORD + this.data.readUInt32LE(offset));
  }

  bytesBefore(number: number): number {
    return this.seek(number).bytes;
  }

  private seek(number: number): { offset: number; bytes: number } {
    if (number < this.cursor.record) this.cursor = { record: 0, offset: 0, bytes: 0 };
    const { cursor } = this;
    while (cursor.record < number) {
      const length = this.data.readUInt32LE(cursor.offset);
      cursor.record++;
      cursor.offset += framedSize(length);
      cursor.bytes += length;
    }
    return cursor;
  }
}
