// Feeds a program its archive through the pipe. Records go in as soon as they have been fetched ahead, but count as
// read only once the program has taken them out. So the head ends where the program's own reads would have left it.
import type { OverlappedDevice } from '../../../client/overlapped-device.js';
import { tapeStatusOf } from '../../../shared/device/device.js';
import { isAtEndOfData } from '../../../shared/device/motion.js';
import { hasCode, toTapeError, type TapeError } from '../../../shared/system/errors.js';
import type { ReadArchive } from '../read-archive.js';
import type { Pipe } from './pipe.js';
import type { Piping } from './piping.js';

/** As often as GNU tar tries to get past bad records. */
const MAX_READ_ERRORS = 10;

export class Feeder {
  /** The first error in what the program has needed. */
  failure: TapeError | undefined;
  private readonly archive: OverlappedDevice | ReadArchive;
  private first: Buffer[] = [];
  /** How many of the records that have been fed do not yet count as read. */
  private ahead = 0;
  private readBytes = 0;
  private readsAhead = false;
  private hasMetEnd = false;

  /** `followed` is the same device, for a tar archive. */
  constructor(
    private readonly pipe: Pipe,
    private readonly piping: Piping,
    private readonly device: OverlappedDevice,
    private readonly followed: ReadArchive | undefined,
  ) {
    this.archive = followed ?? device;
  }

  /** Returns the first record, if there is one. */
  async start(): Promise<Buffer | undefined> {
    this.first = await this.peek();
    this.readsAhead = this.first.length > 0;
    if (!this.readsAhead) this.first = await this.readPlain();
    return this.first[0];
  }

  /** Feeds the pipe until the program has all that it needs, or has ended. */
  async feed(): Promise<void> {
    try {
      for (let records = this.first.splice(0); records.length > 0; records = await this.next()) {
        await this.pipe.write(records);
      }
    } catch (error) {
      this.failure ??= toTapeError(error);
    }
    this.pipe.endWriting();
  }

  /** Call once the program has ended. */
  async finish(hasSucceeded: boolean): Promise<void> {
    await this.countWhatIsTaken();
    try {
      if (this.piping.program === 'cpio') await this.settleCpio(hasSucceeded);
    } finally {
      await (this.followed && !hasSucceeded ? this.followed.closeUnchecked() : this.archive.close());
    }
  }

  private get isSatisfied(): boolean {
    return this.pipe.programHasEnded || this.followed?.hasWholeEnd === true;
  }

  private async peek(): Promise<Buffer[]> {
    const records = await this.device.peek(this.piping.recordSize);
    this.ahead += records.length;
    return records;
  }

  private async next(): Promise<Buffer[]> {
    await this.countWhatIsTaken();
    if (this.isSatisfied) return [];
    const records = await this.peek();
    if (records.length > 0) return records;
    // A filemark or an error is next, unless the device cannot read ahead. Only a program that needs it may meet it.
    await this.pipe.untilAllIsTaken();
    await this.countWhatIsTaken();
    return this.isSatisfied || (this.piping.program === 'cpio' && this.readsAhead) ? [] : this.readPlain();
  }

  private async countWhatIsTaken(): Promise<void> {
    const { archive, piping } = this;
    const { taken } = this.pipe;
    while (this.ahead > 0 && this.readBytes < taken && !this.followed?.hasWholeEnd) {
      this.readBytes += (archive.readAtOnce(piping.recordSize) ?? (await archive.read(piping.recordSize))).length;
      this.ahead--;
    }
  }

  private async readPlain(): Promise<Buffer[]> {
    for (let errors = 0; errors < MAX_READ_ERRORS; errors++) {
      try {
        const record = await this.archive.read(this.piping.recordSize);
        this.readBytes += record.length;
        this.hasMetEnd = record.length === 0;
        return this.hasMetEnd ? [] : [record];
      } catch (error) {
        this.failure ??= toTapeError(error);
        if (this.piping.program === 'cpio' || !hasCode(error, 'EIO')) break;
      }
    }
    return [];
  }

  /** cpio succeeds only at its trailer, and whether it wanted more shows only in its status. */
  private async settleCpio(hasSucceeded: boolean): Promise<void> {
    const { device } = this;
    if (!hasSucceeded) {
      if (this.readsAhead && this.ahead === 0 && !this.failure) await this.readPlain();
      return;
    }
    this.failure = undefined;
    if (this.hasMetEnd && (await tapeStatusOf(device)) && !(await isAtEndOfData(device))) await device.operate('bsf');
  }
}
