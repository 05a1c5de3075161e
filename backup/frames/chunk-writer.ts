// Cuts the row of frames into chunks, has them encrypted, and stores them in segments.
import { CHUNK_BYTES, type ChunkCipher } from '../keys/chunk-cipher.js';
import { macBytesOf, type EncryptedBatch } from './chunk-batch.js';
import { BatchCipher } from './cipher-thread.js';
import type { FrameTableWriter } from './frame-table.js';
import type { SegmentWriter } from './segments.js';

const CHUNKS_IN_BATCH = 8;
const MAX_PENDING = 4;

export class ChunkWriter {
  private readonly batchCipher: BatchCipher;
  private readonly macBytes: number;
  private readonly pending: Promise<EncryptedBatch>[] = [];
  private batch: Buffer;
  /** The plain bytes in `batch`, without the room for MACs. */
  private filled = 0;
  private chunksBegun = 0;
  private chunksStored = 0;

  constructor(
    private readonly segments: SegmentWriter,
    private readonly cipher: ChunkCipher,
    private readonly table: FrameTableWriter | undefined,
  ) {
    this.batchCipher = new BatchCipher(cipher);
    this.macBytes = macBytesOf(cipher);
    this.batch = this.newBatch();
  }

  /** A full batch waits for the next byte, since the last chunk is encrypted differently. */
  async write(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length;) {
      if (this.filled === CHUNKS_IN_BATCH * CHUNK_BYTES) {
        this.beginBatch({ endsFile: false });
        this.batch = this.pending.length > MAX_PENDING ? await this.storeOldestBatch() : this.newBatch();
      }
      const macs = Math.floor(this.filled / CHUNK_BYTES) * this.macBytes;
      const roomInChunk = CHUNK_BYTES - (this.filled % CHUNK_BYTES);
      const copied = bytes.copy(this.batch, this.filled + macs, at, at + roomInChunk);
      at += copied;
      this.filled += copied;
    }
  }

  async finish(): Promise<void> {
    this.beginBatch({ endsFile: true });
    while (this.pending.length > 0) await this.storeOldestBatch();
    await this.segments.finish();
  }

  private newBatch(): Buffer {
    return Buffer.allocUnsafeSlow(CHUNKS_IN_BATCH * (CHUNK_BYTES + this.macBytes));
  }

  private beginBatch({ endsFile }: { endsFile: boolean }): void {
    const chunks = Math.ceil(this.filled / CHUNK_BYTES);
    const bytes = this.batch.subarray(0, this.filled + chunks * this.macBytes);
    const encrypting = this.batchCipher.encrypt({ bytes, first: this.chunksBegun, endsFile });
    // After a failure elsewhere, nobody waits for this batch.
    encrypting.catch(() => undefined);
    this.pending.push(encrypting);
    this.chunksBegun += chunks;
    this.filled = 0;
  }

  /** Returns the batch's memory, which is free again. */
  private async storeOldestBatch(): Promise<Buffer> {
    const { bytes, sums } = await this.pending.shift()!;
    if (this.chunksStored === 0) await this.segments.write(this.cipher.header);
    for (const [index, sum] of sums.entries()) this.table?.addSum(this.chunksStored + index, sum);
    this.chunksStored += sums.length;
    await this.segments.write(bytes);
    return bytes;
  }
}
