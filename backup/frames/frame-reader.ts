// Reads an inner archive from any offset, by way of the catalog's table. No byte is returned before the whole of its
// frame has proved right.
import { BLOCK } from '../../archive/tar/block.js';
import { afterBytes, firstBytes, joined, totalBytes } from '../../shared/system/buffers.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';
import { CHUNK_BYTES, NO_CIPHER, type ChunkCipher } from '../keys/chunk-cipher.js';
import type { Framing } from '../records/run.js';
import { sumOfChunk, sumOfFrame } from './chunk-batch.js';
import { BatchCipher } from './cipher-thread.js';
import { ChunkLayout, chunksOf, outerOffsetOf, type FrameLine, type FrameTable, type Range } from './frame-table.js';
import { decodeBody, decodeMarker, FRAME_BYTES, MARKER_BYTES } from './frame.js';
import { decodeSegmentHeader, SEGMENT_BYTES } from './segments.js';

export interface OuterArchive {
  /** Returns some of the bytes from `offset` on, or undefined if they cannot be read. */
  bytesAt(offset: number): Promise<Buffer | undefined>;
  /** The offset at which the volume in the drive ends. */
  readonly volumeEnd: number;
  /** Records damage, which costs no file, on the volume that was read last. */
  noteDamage(): void;
}

interface FrameReaderOptions {
  label: string;
  framing: Framing;
  table: FrameTable;
  /** Without a cipher, frames can only be checked against the table. */
  cipher: ChunkCipher | undefined;
}

/** The content is undefined for a damaged frame, and empty for one that was only checked. */
interface Frame {
  number: number;
  content: Promise<Buffer[] | undefined>;
}

/** These frames are decrypted and decompressed on threads, while the event loop writes files. */
const MAX_AHEAD = 4;
/** One small file may touch this many frames, and must not cost more. */
const FRAMES_BEFORE_READING_AHEAD = 2;

export class FrameReader {
  private readonly layout: ChunkLayout;
  private readonly batchCipher: BatchCipher | undefined;
  /** The frame that was wanted last, and those that have been read ahead. */
  private frames: Frame[] = [];
  private wantedInARow = 0;
  /** The next frame starts in this chunk, and a tape is slow to go back. */
  private lastChunk: { number: number; parts: Promise<Buffer[] | undefined> } | undefined;

  constructor(
    private readonly outer: OuterArchive,
    private readonly options: FrameReaderOptions,
  ) {
    const { framing, cipher = NO_CIPHER } = options;
    this.layout = new ChunkLayout(framing);
    this.batchCipher = cipher === NO_CIPHER ? undefined : new BatchCipher(cipher);
  }

  /** Returns some of the bytes from `offset` on, or undefined if their frame is damaged. */
  async bytesAt(offset: number): Promise<Buffer | undefined> {
    let at = offset % FRAME_BYTES;
    for (const part of (await this.contentOf(Math.floor(offset / FRAME_BYTES))) ?? []) {
      if (at < part.length) return part.subarray(at);
      at -= part.length;
    }
    return undefined;
  }

  /** Whether the frames with that part of the inner archive are intact. This needs no cipher. */
  async isIntact({ start, end }: Range): Promise<boolean> {
    for (let number = Math.floor(start / FRAME_BYTES); number * FRAME_BYTES < end; number++) {
      if (!(await this.contentOf(number))) return false;
    }
    return true;
  }

  private contentOf(number: number): Frame['content'] {
    const [current] = this.frames;
    return current?.number === number ? current.content : this.moveTo(number);
  }

  private async moveTo(number: number): Frame['content'] {
    this.wantedInARow = this.frames[0]?.number === number - 1 ? this.wantedInARow + 1 : 1;
    const index = this.frames.findIndex((frame) => frame.number === number);
    this.frames = index < 0 ? [await this.fetch(number)] : this.frames.slice(index);
    const ahead = Math.min(MAX_AHEAD, this.wantedInARow - FRAMES_BEFORE_READING_AHEAD);
    while (this.frames.length <= ahead && this.isInDrive(number + this.frames.length)) {
      this.frames.push(await this.fetch(number + this.frames.length));
    }
    return this.frames[0]?.content;
  }

  /** Reading ahead must not ask for a tape that no wanted file is on. */
  private isInDrive(number: number): boolean {
    const line = this.options.table.find(number);
    return line !== undefined && this.layout.outerRangeOf(line).end <= this.outer.volumeEnd;
  }

  /** Resolves when the tape has been read. A failure is kept in the frame, for whoever wants that. */
  private async fetch(number: number): Promise<Frame> {
    const line = this.options.table.find(number);
    if (!line) return { number, content: Promise.resolve(undefined) };
    noteShortLived(FRAME_BYTES);
    const reading = this.readChunks(line);
    const content = reading.then((chunks) => chunks && this.decode(line, chunks));
    content.catch(() => undefined);
    await reading.catch(() => undefined);
    return { number, content };
  }

  private async decode(line: FrameLine, chunks: Buffer[][]): Frame['content'] {
    const [number, start, length] = line;
    const { label, cipher } = this.options;
    const plain = await this.plainBytesOf(line, chunks);
    if (!plain || !cipher) return plain && [];
    const bytes = firstBytes(afterBytes(plain, start % CHUNK_BYTES), length);
    const marker = decodeMarker(joined(firstBytes(bytes, MARKER_BYTES)), { label, start });
    return marker?.number === number ? decodeBody(marker, afterBytes(bytes, MARKER_BYTES)) : undefined;
  }

  /** Returns undefined unless the chunks prove right: by decrypting, or else by the table's checksum. */
  private async plainBytesOf([, start, , sum]: FrameLine, chunks: Buffer[][]): Promise<Buffer[] | undefined> {
    const first = Math.floor(start / CHUNK_BYTES);
    if (!this.batchCipher) {
      const stored = chunks.map((parts) => joined(parts));
      return sumOfFrame(stored.map((chunk, index) => sumOfChunk(first + index, chunk))) === sum ? stored : undefined;
    }
    const parts = chunks.flat();
    const bytes = Buffer.allocUnsafeSlow(totalBytes(parts));
    parts.reduce((at, part) => at + part.copy(bytes, at), 0);
    const plain = await this.batchCipher.decrypt({
      bytes,
      first,
      endsFile: this.layout.isLast(first + chunks.length - 1),
    });
    return plain && [plain];
  }

  /** Returns the parts of each chunk that the frame touches. */
  private async readChunks([, start, length]: FrameLine): Promise<Buffer[][] | undefined> {
    const chunks: Buffer[][] = [];
    for (const number of chunksOf(start, length)) {
      if (this.lastChunk?.number !== number) this.lastChunk = { number, parts: this.readChunk(number) };
      const parts = await this.lastChunk.parts;
      if (!parts) return undefined;
      chunks.push(parts);
    }
    return chunks;
  }

  private async readChunk(number: number): Promise<Buffer[] | undefined> {
    if (number === 0) await this.checkAgeHeader();
    return this.readSegments(this.layout.rangeOf(number));
  }

  /** We use the catalog's copy of the header, but the age program needs the one on the tape. */
  private async checkAgeHeader(): Promise<void> {
    const { header } = this.layout;
    const stored = await this.readSegments({ start: 0, end: header.length });
    if (!stored || !header.equals(Buffer.concat(stored))) this.outer.noteDamage();
  }

  private async readSegments({ start, end }: Range): Promise<Buffer[] | undefined> {
    const parts: Buffer[] = [];
    for (let position = start; position < end;) {
      const offset = outerOffsetOf(position);
      const within = position % SEGMENT_BYTES;
      if (within === 0) await this.checkSegmentHeader(offset - BLOCK);
      const part = (await this.outer.bytesAt(offset))?.subarray(0, Math.min(end - position, SEGMENT_BYTES - within));
      if (!part) return undefined;
      parts.push(part);
      position += part.length;
    }
    return parts;
  }

  /** We need no segment's header, but a stock tar does. */
  private async checkSegmentHeader(offset: number): Promise<void> {
    const header = await this.outer.bytesAt(offset);
    if (!header || !decodeSegmentHeader(header.subarray(0, BLOCK))) this.outer.noteDamage();
  }
}
