// GNU tar's -t, -x and -d exit with 0 at a zeroed sector, and at a cut behind a member.
import { detectCompression, type Compression } from '../../archive/compression/kinds.js';
import { ZEROED_VOLUME } from '../../archive/tar/behind-end.js';
import { BLOCK } from '../../archive/tar/block.js';
import { tapeStatusOf, type Whence } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { STOPPED_EARLY } from './channel.js';
import { CompressedEnd, uncheckedEnd, type ArchiveEnd } from './compressed-end.js';
import { FollowedArchive } from './followed-archive.js';

/** Checks at the close that tar has stopped at the archive's true end. */
export class ReadArchive extends FollowedArchive {
  private compressed: CompressedEnd | undefined;
  private isTape: boolean | undefined;
  /** With a -b that is too large, tar overlooks a filemark, and takes the next file for the rest of a cut archive. */
  private hasPassedCut = false;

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

  /** A tape driver accepts a seek and does not move, so tar would take data for headers. If refused, tar reads on. */
  override async seek(offset: number, whence?: Whence): Promise<number> {
    this.isTape ??= (await tapeStatusOf(this.inner)) !== undefined;
    if (this.isTape) throw new TapeError('ESPIPE', 'a tape cannot seek');
    return super.seek(offset, whence);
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
    if (compression) {
      this.compressed = new CompressedEnd(compression, this.settings.atZeros === 'stops');
      this.finder.stop();
    }
    const isUnfinished = this.settings.atZeros === 'stops' ? this.likelyEnd === undefined : this.finder.isInsideData;
    this.hasPassedCut ||= this.volume.ended && record.length > 0 && isUnfinished;
    this.compressed?.add(record);
    super.follow(record, size);
  }

  private async checkEnd(): Promise<void> {
    const { compressed, settings, volume } = this;
    const hasMetEnd = volume.ended;
    const { isCut, missedAt } = await (compressed ? this.compressedEnd(compressed) : this.plainEnd());
    if (isCut && hasMetEnd && !settings.multiVolume) {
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
    if (volume.bytes === 0) return { isCut: false };
    if (this.hasPassedCut) return { isCut: true };
    if (settings.namesCompressor) throw uncheckedEnd('its compression is not recognised');
    // A later volume may start in the middle of a long name.
    if (finder.startsAsNoTar && !settings.multiVolume) return { isCut: false };
    if (this.likelyEnd === undefined) {
      this.checkVolumeWasRead();
      // tar itself fails at a cut inside a member, so it has stopped before that.
      if (settings.mayStopEarly && finder.isInsideData) return { isCut: false };
      return { isCut: finder.isOnTrack || !this.lastBlockIsZeros };
    }
    const finding = await this.searchBehindEnd(this.recordSize);
    if (finding?.what === 'zeros') throw new TapeError('ERR_DAMAGED', ZEROED_VOLUME);
    return { isCut: false, missedAt: finding?.what === 'members' ? finding.at : undefined };
  }

  /** Behind a volume that was cut short, tar takes the rest of a member for headers, and its zeros for the end. */
  private checkVolumeWasRead(): void {
    const { multiVolume, mayStopEarly } = this.settings;
    if (!multiVolume || mayStopEarly || this.volume.ended) return;
    throw new TapeError(STOPPED_EARLY, 'tar stopped inside a member, so the volume before is cut short or missing');
  }

  private async compressedEnd(compressed: CompressedEnd): Promise<ArchiveEnd> {
    try {
      await this.searchRest(Buffer.alloc(0), (rest) => compressed.finish(rest));
      return await compressed.end;
    } finally {
      compressed.abandon();
    }
  }

  private compressionOf(firstRecord: Buffer): Compression | undefined {
    if (firstRecord.length === 0) return undefined;
    const { compressProgram: program } = this.settings;
    // tar runs the program too, and two prompts for a passphrase would garble each other.
    return program ? { program, withoutTerminal: true } : detectCompression(Buffer.concat([firstRecord], BLOCK));
  }
}
