// GNU tar's -t, -x and -d exit with 0 at a zeroed sector, and at a cut behind a member.
import { detectCompression, type Compression } from '../../archive/compression/kinds.js';
import { BLOCK, hasGoodChecksum } from '../../archive/tar/block.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { CompressedEnd, type ArchiveEnd } from './compressed-end.js';
import { FollowedArchive } from './followed-archive.js';

/** Checks at the close that tar has stopped at the archive's true end. */
export class ReadArchive extends FollowedArchive {
  private compressed: CompressedEnd | undefined;

  /** Whether tar has had the zeros at which it stops, and the block behind them. */
  get hasWholeEnd(): boolean {
    return this.end !== undefined && this.volume.bytes >= this.end + 2 * BLOCK;
  }

  override async read(size: number): Promise<Buffer> {
    await this.compressed?.catchUp();
    return super.read(size);
  }

  override readAtOnce(size: number): Buffer | undefined {
    return this.compressed?.isBehind ? undefined : super.readAtOnce(size);
  }

  override async close(): Promise<void> {
    await this.checkEnd().catch((error: unknown) => this.report(toTapeError(error)));
    await this.volume.close();
  }

  /** Closes without the check, for a tar that has failed anyway. */
  closeUnchecked(): Promise<void> {
    this.compressed?.abandon();
    return this.volume.close();
  }

  protected override follow(record: Buffer, size: number): void {
    const compression = this.volume.bytes === 0 ? this.compressionOf(record) : undefined;
    if (compression) this.compressed = new CompressedEnd(compression, this.settings.atZeros === 'stops');
    this.compressed?.add(record);
    super.follow(record, size);
  }

  private async checkEnd(): Promise<void> {
    const { compressed, settings, volume } = this;
    const hasMetEnd = volume.ended;
    const { isCut, missedAt } = await (compressed ? this.compressedEnd(compressed) : this.plainEnd());
    if (isCut && hasMetEnd && !settings.multiVolume && !settings.mayStopEarly) {
      throw new TapeError('ERR_DAMAGED', 'the archive has no end blocks, so it was cut short and members may be lost');
    }
    if (missedAt === undefined) return;
    throw new TapeError(
      'ERR_DAMAGED',
      `tar stopped at zeros, and missed the members from byte ${missedAt} on: ` +
        'part of the archive was zeroed, or another was joined to it; -i reads on',
    );
  }

  private async plainEnd(): Promise<ArchiveEnd> {
    const { finder, settings, volume } = this;
    if (finder.startsAsNoTar || settings.namesCompressor || volume.bytes === 0) return { isCut: false };
    if (this.end === undefined) return { isCut: finder.isOnTrack || !this.lastBlockIsZeros };
    const finding = await this.searchBehindEnd();
    return { isCut: false, missedAt: finding?.what === 'members' ? finding.at : undefined };
  }

  private async compressedEnd(compressed: CompressedEnd): Promise<ArchiveEnd> {
    try {
      await this.searchRest(Buffer.alloc(0), (rest) => compressed.finish(rest));
      return await compressed.end;
    } finally {
      compressed.abandon();
    }
  }

  /** A program that reads unknown data is not run twice, as it may ask for a passphrase. */
  private compressionOf(firstRecord: Buffer): Compression | undefined {
    const { compressProgram: program, mayStopEarly } = this.settings;
    // The decompressor reads ahead, so nothing tells whether such a tar has come as far as the zeros.
    if (mayStopEarly) return undefined;
    const start = Buffer.concat([firstRecord], BLOCK);
    const detected = detectCompression(start);
    return program && (detected || hasGoodChecksum(start)) ? { program } : detected;
  }
}
