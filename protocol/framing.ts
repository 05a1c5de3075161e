// What frames and blocks have in common: a header of fixed size, followed by the length of data that it states.
import { TapeError } from '../shared/system/errors.js';

const MAX_JOINED_BYTES = 1024;

export interface HeaderFormat<Header extends { length: number }> {
  bytes: number;
  write(header: Header, target: Buffer): void;
  /** Returns undefined if the bytes are not a valid header. */
  read(source: Buffer, at: number): Header | undefined;
}

export interface FramingReceiver<Header> {
  header(header: Header): void;
  /** Called with each fragment of the data as it arrives. */
  data(fragment: Buffer): void;
}

export function foreignBytes(): TapeError {
  return new TapeError('ERR_PROTOCOL', 'the link carried bytes that neither side has sent; check what lies between');
}

/** The bytes to send, in order. Records are passed on, not copied. */
export function encodeWithHeader<Header extends { length: number }>(
  format: HeaderFormat<Header>,
  header: Header,
  data: Uint8Array[],
): Uint8Array[] {
  // One buffer is cheaper to send than several, and a lock-step client pays that cost in every reply.
  const isJoined = header.length <= MAX_JOINED_BYTES;
  const start = Buffer.allocUnsafe(format.bytes + (isJoined ? header.length : 0));
  format.write(header, start);
  if (!isJoined) return [start, ...data];
  let at = format.bytes;
  for (const part of data) {
    start.set(part, at);
    at += part.length;
  }
  return [start];
}

/** Decodes one stream, without keeping chunks or buffering data. Throws a TapeError at an invalid header. */
export class FramingDecoder<Header extends { length: number }> {
  private readonly splitHeader: Buffer;
  private splitHeaderBytes = 0;
  private dataLeft = 0;

  constructor(
    private readonly format: HeaderFormat<Header>,
    private readonly receiver: FramingReceiver<Header>,
  ) {
    this.splitHeader = Buffer.alloc(format.bytes);
  }

  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) at += this.step(chunk, at);
  }

  /** Consumes at most the rest of one header or of its data, and returns the number of bytes consumed. */
  step(chunk: Buffer, at: number): number {
    return this.dataLeft > 0 ? this.takeData(chunk, at) : this.takeHeader(chunk, at);
  }

  private takeData(chunk: Buffer, at: number): number {
    const length = Math.min(this.dataLeft, chunk.length - at);
    this.dataLeft -= length;
    this.receiver.data(length === chunk.length ? chunk : chunk.subarray(at, at + length));
    return length;
  }

  private takeHeader(chunk: Buffer, at: number): number {
    const { bytes } = this.format;
    if (this.splitHeaderBytes === 0 && chunk.length - at >= bytes) {
      this.begin(chunk, at);
      return bytes;
    }
    const copied = chunk.copy(this.splitHeader, this.splitHeaderBytes, at);
    this.splitHeaderBytes += copied;
    if (this.splitHeaderBytes === bytes) {
      this.splitHeaderBytes = 0;
      this.begin(this.splitHeader, 0);
    }
    return copied;
  }

  private begin(source: Buffer, at: number): void {
    const header = this.format.read(source, at);
    if (!header) throw foreignBytes();
    this.dataLeft = header.length;
    this.receiver.header(header);
  }
}
