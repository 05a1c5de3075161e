// GNU tar's -t, -x and -d exit with 0 at a zeroed sector, and at a cut behind a member.
import { BLOCK } from '../../archive/tar/block.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { FollowedArchive } from './followed-archive.js';

/** At the close, it reports an end that is not the archive's own. */
export class ReadArchive extends FollowedArchive {
  /** Whether tar has had the zeros at which it stops, and the block behind them. */
  get hasWholeEnd(): boolean {
    return this.end !== undefined && this.volume.bytes >= this.end + 2 * BLOCK;
  }

  private get isCutShort(): boolean {
    const { finder, settings, volume } = this;
    if (settings.multiVolume || settings.mayStopEarly) return false;
    if (finder.startsAsNoTar || !volume.ended || volume.bytes === 0) return false;
    return finder.isOnTrack || (this.end === undefined && !this.lastBlockIsZeros);
  }

  override async close(): Promise<void> {
    await this.checkEnd().catch((error: unknown) => this.report(toTapeError(error)));
    await this.volume.close();
  }

  private async checkEnd(): Promise<void> {
    if (this.isCutShort) {
      throw new TapeError('ERR_DAMAGED', 'the archive has no end blocks, so it was cut short and members may be lost');
    }
    const finding = this.end === undefined ? undefined : await this.searchBehindEnd();
    if (finding?.what !== 'members') return;
    throw new TapeError(
      'ERR_DAMAGED',
      `tar stopped at zeros, and missed the members from byte ${finding.at} on: ` +
        'part of the archive was zeroed, or another was joined to it; -i reads on',
    );
  }
}
