// GNU tar takes the first block of zeros, or the end of the file, for an archive's end, and exits with 0. With -r it then
// writes over whatever follows. So the relay checks that end, by the rules of `tapewire tar`.
import { Job } from '../../archive/job.js';
import type { Finding } from '../../archive/tar/behind-end.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { Lookahead } from '../../archive/tar/lookahead.js';
import { leaveAtEndOfData, moveToAppend } from '../../archive/volumes/append-point.js';
import { searchRestOfVolume } from '../../archive/volumes/rest-of-volume.js';
import { OpenVolume } from '../../archive/volumes/volume-reader.js';
import { ForwardingDevice } from '../../server/forwarding-device.js';
import { tapeStatusOf, type BulkDevice, type TapeOperation, type Whence } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';

const NOTHING = Buffer.alloc(0);

/** Follows tar through the records that it reads. */
class FollowedArchive extends ForwardingDevice {
  /** It counts what tar has read, and reads on from there. */
  protected readonly volume: OpenVolume;
  protected readonly lookahead = new Lookahead();
  protected readSize = 0;
  /** What tar has read from the first block of zeros on. Before that block, the start of one that is not yet whole. */
  private kept: Buffer = NOTHING;

  constructor(
    device: BulkDevice,
    private readonly address: string,
    protected readonly report: (error: TapeError) => void,
  ) {
    super(device);
    this.volume = new OpenVolume(device, {}, new Job('read', address, {}));
  }

  override async read(size: number): Promise<Buffer> {
    const record = await super.read(size).catch((error: unknown) => {
      this.lookahead.loseTrack();
      throw error;
    });
    this.follow(record, size);
    return record;
  }

  readAtOnce(size: number): Buffer | undefined {
    const record = this.inner.readAtOnce?.(size);
    if (record) this.follow(record, size);
    return record;
  }

  override async seek(offset: number, whence?: Whence): Promise<number> {
    const position = await super.seek(offset, whence);
    this.lookahead.skip(position - this.volume.bytes);
    this.volume.bytes = position;
    return position;
  }

  /** Call once tar has met a block of zeros. The finding counts from the archive's start. */
  protected async searchBehindZeros(): Promise<Finding | undefined> {
    const { volume } = this;
    while (this.kept.length < 2 * BLOCK && !volume.ended) this.kept = Buffer.concat([this.kept, await volume.read()]);
    const atHand = this.kept.subarray(isZeroBlock(this.kept.subarray(BLOCK, 2 * BLOCK)) ? 2 * BLOCK : BLOCK);
    const start = volume.bytes - atHand.length;
    const rest = { atHand, target: this.address, isOneOfSet: false, forceLocal: false };
    const finding = await searchRestOfVolume(volume, rest);
    return finding && { ...finding, at: start + finding.at };
  }

  private follow(record: Buffer, size: number): void {
    const { volume, lookahead } = this;
    this.readSize = size;
    volume.ended ||= record.length === 0;
    volume.firstRecordSize ||= record.length;
    volume.bytes += record.length;
    volume.records += Math.sign(record.length);
    const bytes = this.kept.length > 0 ? Buffer.concat([this.kept, record]) : record;
    const whole = bytes.length - (bytes.length % BLOCK);
    if (lookahead.endAt === undefined) lookahead.pass(bytes.subarray(0, whole));
    const from = lookahead.endAt === undefined ? whole : bytes.length - (volume.bytes - lookahead.endAt);
    this.kept = from < bytes.length ? Buffer.from(bytes.subarray(from)) : NOTHING;
  }
}

/** For -t, -x and -d. At the close, it reports an end that is not the archive's own. */
export class ReadArchive extends FollowedArchive {
  override async close(): Promise<void> {
    await this.checkEnd().catch((error: unknown) => this.report(toTapeError(error)));
    await this.volume.close();
  }

  private async checkEnd(): Promise<void> {
    const { lookahead, volume } = this;
    if (lookahead.isOnTrack && volume.ended && volume.bytes > 0) {
      throw new TapeError('ERR_DAMAGED', 'the archive has no end blocks, so it was cut short and members may be lost');
    }
    const finding = lookahead.endAt === undefined ? undefined : await this.searchBehindZeros();
    if (finding?.what !== 'members') return;
    throw new TapeError(
      'ERR_DAMAGED',
      `tar stopped at zeros, and missed the members from byte ${finding.at} on: ` +
        'part of the archive was zeroed, or another was joined to it; -i reads on',
    );
  }
}

/** For -r, -u and -A. tar may step back and write only where that destroys nothing. */
export class ExtendedArchive extends FollowedArchive {
  private check: Promise<void> | undefined;

  override async operate(operation: TapeOperation, count?: number): Promise<void> {
    await this.checkOnce();
    return super.operate(operation, count);
  }

  override async write(record: Uint8Array): Promise<number> {
    await this.checkOnce();
    return super.write(record);
  }

  private checkOnce(): Promise<void> {
    this.check ??= this.checkEnd().catch(async (error: unknown) => {
      await leaveAtEndOfData(this.volume);
      const { code, reason } = toTapeError(error);
      this.report(new TapeError(code, `nothing was added: ${reason}`));
      throw error;
    });
    return this.check;
  }

  private async checkEnd(): Promise<void> {
    const { endAt } = this.lookahead;
    if (endAt === undefined) return this.refuseUsedTape();
    const finding = await this.searchBehindZeros();
    if (finding) {
      const fact = `there is more data behind the archive's end, at byte ${finding.at}, which tar would write over`;
      throw new TapeError('ERR_WOULD_DESTROY', `${fact}; use "tapewire tar -i" if archives were joined`);
    }
    await moveToAppend(this.volume, endAt, this.readSize);
    // tar believes that it has just read the record with the end.
    await this.inner.read(this.readSize);
  }

  /** Without end blocks to go by, tar steps back into the tape's previous file. */
  private async refuseUsedTape(): Promise<void> {
    const tape = await tapeStatusOf(this.inner);
    if (!tape || (tape.fileNumber === 0 && this.volume.bytes === 0)) return;
    throw new TapeError(
      'ERR_WOULD_DESTROY',
      'no whole archive starts at the head of the tape, so tar would write over other data; create a new one with -c',
    );
  }
}
