// Takes the bytes of an inner archive, and stores them in an outer one: cut into frames, which are compressed, joined
// into a row, cut into chunks, which are encrypted, and cut into segments.
import { availableParallelism } from 'node:os';
import type { ByteSink } from '../../archive/tar/bytes.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { NO_CIPHER, type ChunkCipher } from '../keys/chunk-cipher.js';
import type { Framing } from '../records/run.js';
import { ChunkWriter } from './chunk-writer.js';
import { FrameCompressor } from './frame-compressor.js';
import type { FrameTableWriter } from './frame-table.js';
import { encodeMarker, FRAME_BYTES, MARKER_BYTES, rawBody } from './frame.js';
import { joinedMember, SegmentWriter } from './segments.js';

interface FrameWriterOptions {
  label: string;
  cipher: ChunkCipher;
  compresses: boolean;
  /** The run's index has no table, since it is only ever read whole. */
  table: FrameTableWriter | undefined;
}

/** The memory of one frame, before and after compression. */
interface Slot {
  plain: Buffer;
  room: Buffer;
}

interface PendingFrame {
  slot: Slot;
  plain: Buffer;
  compressed: Promise<Buffer | undefined> | undefined;
}

/** Enough to keep the processors busy while the event loop walks the tree. */
const MAX_PENDING = Math.min(2 * availableParallelism(), 16);

const newSlot = (): Slot => ({ plain: Buffer.allocUnsafeSlow(FRAME_BYTES), room: Buffer.allocUnsafeSlow(FRAME_BYTES) });

export class FrameWriter implements ByteSink {
  private readonly chunks: ChunkWriter;
  private readonly compressor: FrameCompressor | undefined;
  private readonly pending: PendingFrame[] = [];
  private slot = newSlot();
  private slotFilled = 0;
  private frames = 0;
  private innerBytes = 0;
  private rowBytes = 0;

  constructor(
    outer: TarWriter,
    private readonly options: FrameWriterOptions,
  ) {
    this.compressor = options.compresses ? new FrameCompressor() : undefined;
    const segments =
      options.cipher === NO_CIPHER
        ? new SegmentWriter(outer, 'compressed', joinedMember('tar.zst'))
        : new SegmentWriter(outer, 'encrypted', joinedMember('tar.zst.age'));
    this.chunks = new ChunkWriter(segments, options.cipher, options.table);
  }

  /** What the catalog needs besides the table. Complete after `finish`. */
  get framing(): Omit<Framing, 'table'> {
    const { header } = this.options.cipher;
    const { innerBytes, rowBytes } = this;
    return { ageHeader: header.length > 0 ? header.toString('base64') : undefined, innerBytes, rowBytes };
  }

  async write(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length;) {
      const copied = bytes.copy(this.slot.plain, this.slotFilled, at);
      at += copied;
      this.slotFilled += copied;
      if (this.slotFilled < FRAME_BYTES) continue;
      this.beginFrame();
      const isBusy = !this.compressor || this.pending.length > MAX_PENDING;
      this.slot = isBusy ? await this.writeOldestFrame() : newSlot();
    }
  }

  /** The caller finishes the outer archive. */
  async finish(): Promise<void> {
    if (this.slotFilled > 0) this.beginFrame();
    while (this.pending.length > 0) await this.writeOldestFrame();
    await this.chunks.finish();
  }

  /** The age file is left without its last chunk, so that no reader takes it for whole. */
  abandon(): Promise<void> {
    return Promise.resolve();
  }

  private beginFrame(): void {
    const { slot } = this;
    const plain = slot.plain.subarray(0, this.slotFilled);
    const compressed = this.compressor?.compress(plain, slot.room);
    // After a failure elsewhere, nobody waits for this frame.
    compressed?.catch(() => undefined);
    this.pending.push({ slot, plain, compressed });
    this.innerBytes += plain.length;
    this.slotFilled = 0;
  }

  /** Returns the frame's slot, which is free again. */
  private async writeOldestFrame(): Promise<Slot> {
    const { label, table } = this.options;
    const { slot, plain, compressed } = this.pending.shift()!;
    const shrunk = await compressed;
    const body = shrunk ? [shrunk] : rawBody(plain);
    const marker = { number: this.frames, isRaw: !shrunk, bodyBytes: totalBytes(body), plainBytes: plain.length };
    const start = this.rowBytes;
    this.frames++;
    this.rowBytes += MARKER_BYTES + marker.bodyBytes;
    table?.addFrame(marker.number, start, this.rowBytes - start);
    for (const part of [encodeMarker(marker, { label, start }), ...body]) await this.chunks.write(part);
    return slot;
  }
}
