// What frames and blocks have in common: a header of fixed size, followed by the length of data that it states.
import { TapeError } from '../shared/system/errors.js';

const MOST_JOINED_BYTES = 1024;

export interface HeadFormat<Head extends { length: number }> {
  bytes: number;
  write(head: Head, target: Buffer): void;
  /** Returns undefined if the bytes are not a valid header. */
  read(source: Buffer, at: number): Head | undefined;
}

export interface HeadedReceiver<Head> {
  head(head: Head): void;
  /** Called with each fragment of the data as it arrives. */
  data(piece: Buffer): void;
}

export function foreignBytes(): TapeError {
  return new TapeError('ERR_PROTOCOL', 'the link carried bytes that neither side has sent; check what lies between');
}

/** The bytes to send, in order. Records are passed on, not copied. */
export function encodeHeaded<Head extends { length: number }>(
  format: HeadFormat<Head>,
  head: Head,
  data: Uint8Array[],
): Uint8Array[] {
  // One buffer is cheaper to send than several, and a lock-step client pays that cost in every reply.
  const isJoined = head.length <= MOST_JOINED_BYTES;
  const start = Buffer.allocUnsafe(format.bytes + (isJoined ? head.length : 0));
  format.write(head, start);
  if (!isJoined) return [start, ...data];
  let at = format.bytes;
  for (const part of data) {
    start.set(part, at);
    at += part.length;
  }
  return [start];
}

/** Decodes one stream, without keeping chunks or buffering data. Throws a TapeError at an invalid header. */
export class HeadedDecoder<Head extends { length: number }> {
  private readonly splitHead: Buffer;
  private splitHeadBytes = 0;
  private dataLeft = 0;

  constructor(
    private readonly format: HeadFormat<Head>,
    private readonly receiver: HeadedReceiver<Head>,
  ) {
    this.splitHead = Buffer.alloc(format.bytes);
  }

  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) at += this.step(chunk, at);
  }

  /** Consumes at most the rest of one header or of its data, and returns the number of bytes consumed. */
  step(chunk: Buffer, at: number): number {
    return this.dataLeft > 0 ? this.takeData(chunk, at) : this.takeHead(chunk, at);
  }

  private takeData(chunk: Buffer, at: number): number {
    const length = Math.min(this.dataLeft, chunk.length - at);
    this.dataLeft -= length;
    this.receiver.data(length === chunk.length ? chunk : chunk.subarray(at, at + length));
    return length;
  }

  private takeHead(chunk: Buffer, at: number): number {
    const { bytes } = this.format;
    if (this.splitHeadBytes === 0 && chunk.length - at >= bytes) {
      this.begin(chunk, at);
      return bytes;
    }
    const copied = chunk.copy(this.splitHead, this.splitHeadBytes, at);
    this.splitHeadBytes += copied;
    if (this.splitHeadBytes === bytes) {
      this.splitHeadBytes = 0;
      this.begin(this.splitHead, 0);
    }
    return copied;
  }

  private begin(source: Buffer, at: number): void {
    const head = this.format.read(source, at);
    if (!head) throw foreignBytes();
    this.dataLeft = head.length;
    this.receiver.head(head);
  }
}
