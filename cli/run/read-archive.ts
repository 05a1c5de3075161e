// GNU tar's -t, -x and -d exit with 0 at a zeroed sector, and at a cut behind a member.
import { detectCompression } from '../../archive/compression/kinds.js';
import { BLOCK } from '../../archive/tar/block.js';
import type { ByteInput } from '../../archive/tar/bytes.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { CompressedEnd, type ArchiveEnd } from './compressed-end.js';
import { FollowedArchive } from './followed-archive.js';

/** How far behind tar's last record compressed data is searched. It holds hundreds of times as many zeros. */
const COMPRESSED_REACH = 4 * MIB;

/** At the close, it reports an end that is not the archive's own. */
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

  protected override follow(record: Buffer, size: number): void {
    const compression = this.volume.bytes === 0 ? detectCompression(Buffer.concat([record], BLOCK)) : undefined;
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
    const addRest = async (rest: ByteInput): Promise<void> => {
      while (rest.offset < COMPRESSED_REACH && (await rest.peek(1)).length > 0) compressed.add(rest.takeBuffered(MIB));
    };
    await this.searchRest(Buffer.alloc(0), addRest).finally(() => compressed.stop());
    return compressed.end;
  }
}
