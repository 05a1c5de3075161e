// The two ends between the tar codec and whatever lies beneath it: a compressor, or volumes.
import { joined } from '../../shared/system/buffers.js';

export interface ByteSink {
  /** The caller may reuse `bytes` once this has resolved. */
  write(bytes: Buffer): Promise<void>;
  /** Resolves when everything is stored. */
  finish(): Promise<void>;
  /** Releases the sink after a failure. Never throws. */
  abandon(): Promise<void>;
}

export interface ByteSource {
  /** Returns an empty buffer at the end. */
  read(): Promise<Buffer>;
  /** Skips bytes without reading them, and returns whether it could. */
  skip?(bytes: number): Promise<boolean>;
  close(): Promise<void>;
  /** Closes after the archive's end has been seen. Rejects if a check on the remaining bytes fails. */
  finish(): Promise<void>;
}

/** Reads a source to its end, and drops the bytes. */
export async function readToEnd(source: Pick<ByteSource, 'read'>): Promise<void> {
  for (;;) {
    const bytes = await source.read();
    if (bytes.length === 0) return;
  }
}

const NOTHING: Buffer = Buffer.alloc(0);

/** Takes any number of bytes from a source of chunks. */
export class ByteInput {
  /** Bytes taken so far. */
  offset = 0;
  private chunk = NOTHING;
  private at = 0;
  /** Called with every byte as it is consumed. */
  onBytes: ((bytes: Buffer) => void) | undefined;

  constructor(private readonly source: Pick<ByteSource, 'read' | 'skip'>) {}

  get buffered(): number {
    return this.chunk.length - this.at;
  }

  /** Consumes up to `most` of the buffered bytes. */
  takeBuffered(most: number): Buffer {
    const bytes = this.chunk.subarray(this.at, this.at + Math.min(most, this.buffered));
    this.at += bytes.length;
    this.offset += bytes.length;
    this.onBytes?.(bytes);
    return bytes;
  }

  /** Returns up to `most` bytes, or an empty buffer at the end. */
  async some(most: number): Promise<Buffer> {
    if (this.buffered === 0) this.setChunk(await this.source.read());
    return this.takeBuffered(most);
  }

  /** Returns fewer bytes only at the end. Memory grows with the bytes that arrive, never with the number asked for. */
  async exactly(size: number): Promise<Buffer> {
    if (this.buffered >= size) return this.takeBuffered(size);
    const parts: Buffer[] = [];
    let missing = size;
    while (missing > 0) {
      const part = await this.some(missing);
      if (part.length === 0) break;
      parts.push(part);
      missing -= part.length;
    }
    return joined(parts);
  }

  async peek(size: number): Promise<Buffer> {
    while (this.buffered < size) {
      const more = await this.source.read();
      if (more.length === 0) break;
      this.setChunk(this.buffered > 0 ? Buffer.concat([this.chunk.subarray(this.at), more]) : more);
    }
    return this.peekBuffered(size);
  }

  peekBuffered(most: number): Buffer {
    return this.chunk.subarray(this.at, this.at + most);
  }

  /** Drops what is buffered, and moves on without reading if the source can. Returns the number of bytes passed. */
  async jump(size: number): Promise<number> {
    const buffered = this.takeBuffered(size).length;
    if (buffered === size || this.onBytes || !(await this.source.skip?.(size - buffered))) return buffered;
    this.offset += size - buffered;
    return size;
  }

  private setChunk(chunk: Buffer): void {
    this.chunk = chunk;
    this.at = 0;
  }
}

/** Empty chunks are passed over, since a source ends with one. */
export function inputFrom(chunks: Iterator<Buffer, unknown> | AsyncIterator<Buffer, unknown>): ByteInput {
  return new ByteInput({
    async read() {
      for (let next = await chunks.next(); !next.done; next = await chunks.next()) {
        if (next.value.length > 0) return next.value;
      }
      return NOTHING;
    },
  });
}
