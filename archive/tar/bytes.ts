// The two ends between the tar codec and whatever lies beneath it: a compressor, or volumes.

export interface ByteSink {
  /** The caller may reuse `bytes` once this has resolved. */
  write(bytes: Buffer): Promise<void>;
  /** Resolves when everything is stored. */
  finish(): Promise<void>;
  /** Lets go after a failure. It does not throw. */
  abandon(): Promise<void>;
}

export interface ByteSource {
  /** Empty at the end. */
  read(): Promise<Buffer>;
  /** Passes bytes without reading them, if it can. */
  skip?(bytes: number): Promise<boolean>;
  /** With `complete`, the archive's end has been seen, and whatever checks the rest must pass. */
  close(complete: boolean): Promise<void>;
}

const NOTHING: Buffer = Buffer.alloc(0);

/** Takes any number of bytes from a source of chunks. */
export class ByteInput {
  /** Bytes taken so far. */
  offset = 0;
  private chunk = NOTHING;
  private at = 0;

  /** `onBytes` gets every byte as it is taken. */
  constructor(
    private readonly source: Pick<ByteSource, 'read' | 'skip'>,
    private readonly onBytes?: (bytes: Buffer) => void,
  ) {}

  get buffered(): number {
    return this.chunk.length - this.at;
  }

  /** Up to `most` of the bytes that are buffered. */
  takeBuffered(most: number): Buffer {
    const bytes = this.chunk.subarray(this.at, this.at + Math.min(most, this.buffered));
    this.at += bytes.length;
    this.offset += bytes.length;
    this.onBytes?.(bytes);
    return bytes;
  }

  /** Up to `most` bytes; empty at the end. */
  async some(most: number): Promise<Buffer> {
    if (this.buffered === 0) [this.chunk, this.at] = [await this.source.read(), 0];
    return this.takeBuffered(most);
  }

  /** Short only at the end. Memory grows with the bytes that arrive, never with the number asked for. */
  async exactly(size: number): Promise<Buffer> {
    if (this.buffered >= size) return this.takeBuffered(size);
    const parts: Buffer[] = [];
    for (let part; size > 0 && (part = await this.some(size)).length > 0; size -= part.length) parts.push(part);
    return parts.length === 1 ? parts[0]! : Buffer.concat(parts);
  }

  async peek(size: number): Promise<Buffer> {
    for (let more; this.buffered < size && (more = await this.source.read()).length > 0;) {
      [this.chunk, this.at] = [this.buffered > 0 ? Buffer.concat([this.chunk.subarray(this.at), more]) : more, 0];
    }
    return this.peekBuffered(size);
  }

  peekBuffered(most: number): Buffer {
    return this.chunk.subarray(this.at, this.at + most);
  }

  /** Drops what is buffered, and moves on without reading if the source can. Gives the number of bytes passed. */
  async jump(size: number): Promise<number> {
    const buffered = this.takeBuffered(size).length;
    if (buffered === size || this.onBytes || !(await this.source.skip?.(size - buffered))) return buffered;
    this.offset += size - buffered;
    return size;
  }
}
