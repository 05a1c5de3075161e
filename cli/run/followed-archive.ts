// GNU tar takes the first block of zeros, or the end of the file, for an archive's end. To check that end, the relay
// has to know where tar is.
import { Reporter } from '../../archive/reporter.js';
import { searchBehindEnd, type TrailingData } from '../../archive/tar/behind-end.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { EndFinder } from '../../archive/tar/end-finder.js';
import { searchRestOfVolume, type Search } from '../../archive/volumes/rest-of-volume.js';
import { OpenVolume } from '../../archive/volumes/volume-reader.js';
import type { RunSettings } from '../../client/relay.js';
import { ForwardingDevice } from '../../server/forwarding-device.js';
import type { BulkDevice, Whence } from '../../shared/device/device.js';
import type { TapeError } from '../../shared/system/errors.js';

const NOTHING = Buffer.alloc(0);

export class FollowedArchive extends ForwardingDevice {
  /** Counts what tar has read, and can read on from there. */
  protected readonly volume: OpenVolume;
  protected readonly finder: EndFinder;
  /** What -b says. After a short record, tar asks only for the rest. */
  protected recordSize = 0;
  protected lastBlockIsZeros = false;
  /** What tar has read from `likelyEnd` on. Without one, the start of a block that is not yet whole. */
  private kept: Buffer = NOTHING;

  constructor(
    device: BulkDevice,
    private readonly address: string,
    protected readonly settings: Pick<
      RunSettings,
      'atZeros' | 'multiVolume' | 'mayStopEarly' | 'namesCompressor' | 'compressProgram'
    >,
    protected readonly report: (error: TapeError) => void,
  ) {
    super(device);
    this.volume = new OpenVolume(device, {}, new Reporter('read', address, {}));
    this.finder = new EndFinder(settings.atZeros === 'stops');
    if (settings.namesCompressor) this.finder.stop();
  }

  /** The offset of the zeros that tar takes for the end. Unknown if the headers could not be followed. */
  protected get end(): number | undefined {
    return this.settings.atZeros === 'reads on' ? undefined : this.finder.endAt;
  }

  /** The `end`, or else the first zeros in tar's last record that may stand in place of a header. */
  protected get likelyEnd(): number | undefined {
    return this.settings.atZeros === 'reads on' ? undefined : this.finder.firstEnd;
  }

  override async read(size: number): Promise<Buffer> {
    const record = await super.read(size).catch((error: unknown) => {
      this.finder.loseTrack();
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
    if (position !== this.volume.bytes && this.end === undefined) {
      this.finder.possibleEnds = [];
      this.kept = NOTHING;
    }
    this.finder.skip(position - this.volume.bytes);
    this.volume.bytes = position;
    return position;
  }

  /** Call once there is a `likelyEnd`. The finding counts from the archive's start. */
  protected async searchBehindEnd(recordSize?: number): Promise<TrailingData | undefined> {
    const { volume } = this;
    while (this.kept.length < 2 * BLOCK && !volume.ended) this.kept = Buffer.concat([this.kept, await volume.read()]);
    const buffered = this.kept.subarray(isZeroBlock(this.kept.subarray(BLOCK, 2 * BLOCK)) ? 2 * BLOCK : BLOCK);
    const start = volume.bytes - buffered.length;
    const finding = await this.searchRest(buffered, (input, container) =>
      searchBehindEnd(input, container, recordSize),
    );
    return finding && { ...finding, at: start + finding.at };
  }

  /** Looks at what tar has left unread. */
  protected searchRest<Result>(buffered: Buffer, search: Search<Result>): Promise<Result> {
    const rest = { buffered, target: this.address, isOneOfSet: this.settings.multiVolume, forceLocal: false };
    return searchRestOfVolume(this.volume, rest, search);
  }

  protected follow(record: Buffer, size: number): void {
    const { volume } = this;
    this.recordSize ||= size;
    volume.ended ||= record.length === 0;
    volume.firstRecordSize ||= record.length;
    volume.bytes += record.length;
    volume.records += Math.sign(record.length);
    const bytes = this.kept.length > 0 ? Buffer.concat([this.kept, record]) : record;
    const whole = bytes.length - (bytes.length % BLOCK);
    if (whole > 0) this.lastBlockIsZeros = isZeroBlock(bytes.subarray(whole - BLOCK, whole));
    const { finder, kept } = this;
    if (this.end === undefined) finder.pass(bytes.subarray(kept.length - (kept.length % BLOCK), whole));
    // tar reads one block beyond the zeros at which it stops, so earlier zeros were data.
    const earliest = volume.bytes - this.recordSize - BLOCK;
    if (finder.possibleEnds.length > 0) finder.possibleEnds = finder.possibleEnds.filter((at) => at >= earliest);
    const { likelyEnd } = this;
    const from = likelyEnd === undefined ? whole : bytes.length - (volume.bytes - likelyEnd);
    this.kept = from < bytes.length ? Buffer.from(bytes.subarray(from)) : NOTHING;
  }
}
