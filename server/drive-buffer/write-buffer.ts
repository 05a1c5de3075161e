import { writeBatches } from '../../shared/device/batches.js';
import type { BatchSource, BulkDevice, WriteOutcome } from '../../shared/device/device.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { MIB } from '../../shared/text/sizes.js';
import { BatchQueue } from './batch-queue.js';
import { Wakeup } from './wakeup.js';
import { START_MARK, type Gauge } from './gauge.js';

/** With less guaranteed room than this, a client is better served by what the drive itself promises. */
const WORTH_PROMISING = 8 * MIB;

/**
 * Collects records, and writes them in long bursts. A record is taken only if the tape is sure to have room for it, so
 * the end of a tape is met by a direct write, exactly where it would have been.
 */
export class WriteBuffer {
  /** Counts of bytes: those that were answered for, those that the drive took, and where the guaranteed room ends. */
  private accepted = 0;
  private written = 0;
  private guaranteedUpTo = 0;
  private readonly queue: BatchQueue;
  private readonly wakeup = new Wakeup();
  /** Set while the drive runs. */
  private running: Promise<void> | undefined;
  /** Why the session is waiting for the drive to come to rest, if it is. */
  private awaited: 'when empty' | 'at once' | undefined;
  /** Once a record that was answered for has been lost, every call fails. */
  private loss: TapeError | undefined;

  constructor(
    private readonly drive: BulkDevice,
    private readonly gauge: Gauge,
  ) {
    this.queue = new BatchQueue(gauge);
  }

  async write(records: Uint8Array[]): Promise<WriteOutcome> {
    for (const [stored, record] of records.entries()) {
      const isTaken = this.takeAtOnce(record) || (await this.takeWhenPossible(record));
      if (this.loss) return { stored, error: this.loss };
      if (isTaken) continue;
      const rest = await this.writeDirectly(records.slice(stored));
      return { ...rest, stored: stored + rest.stored };
    }
    return { stored: records.length };
  }

  async reserveRoom(wanted: number): Promise<number> {
    if (this.guaranteedRoom < wanted) await this.renewRoom();
    const isEnough = this.guaranteedRoom >= Math.min(wanted, WORTH_PROMISING);
    if (!isEnough) await this.drain();
    if (this.loss) return 0;
    return isEnough ? Math.min(wanted, this.guaranteedRoom) : this.drive.reserveRoom(wanted);
  }

  /**
   * Resolves when the drive has taken all. Call it before the head moves: the guaranteed room was measured from its
   * place.
   */
  async finish(): Promise<void> {
    await this.drain();
    this.queue.clear();
    this.guaranteedUpTo = 0;
    if (this.loss) throw this.loss;
  }

  private get guaranteedRoom(): number {
    return Math.max(0, this.guaranteedUpTo - this.accepted);
  }

  private fitsForCertain({ length }: Uint8Array): boolean {
    return !this.loss && length > 0 && length <= this.guaranteedRoom;
  }

  private takeAtOnce(record: Uint8Array): boolean {
    if (!this.fitsForCertain(record) || !this.queue.add(record)) return false;
    this.accepted += record.length;
    if (this.gauge.fill >= START_MARK * this.gauge.size) this.start();
    return true;
  }

  /** Returns false if the record must be written directly. The buffer is then empty. */
  private async takeWhenPossible(record: Uint8Array): Promise<boolean> {
    if (!this.fitsForCertain(record)) await this.renewRoom();
    while (this.fitsForCertain(record)) {
      if (this.takeAtOnce(record)) return true;
      this.start();
      await this.wakeup.next();
    }
    await this.drain();
    return false;
  }

  private async writeDirectly(records: Uint8Array[]): Promise<WriteOutcome> {
    const outcome = await this.drive.writeMany(records);
    const bytes = totalBytes(records.slice(0, outcome.stored));
    this.accepted += bytes;
    this.written += bytes;
    if (outcome.error) this.guaranteedUpTo = 0;
    return outcome;
  }

  /** A drive takes one call at a time, so writing pauses for the query. The drive's own memory bridges the pause. */
  private async renewRoom(): Promise<void> {
    const wasRunning = this.running !== undefined;
    await this.awaitRest('at once');
    if (this.loss) return;
    try {
      this.guaranteedUpTo = this.written + ((await this.drive.guaranteedRoom?.()) ?? 0);
    } catch (error) {
      this.noteLoss(toTapeError(error));
    }
    if (wasRunning) this.start();
  }

  private async drain(): Promise<void> {
    while (this.written < this.accepted && !this.loss) {
      this.start();
      await this.awaitRest('when empty');
    }
    await this.awaitRest('when empty');
  }

  private async awaitRest(when: 'when empty' | 'at once'): Promise<void> {
    this.awaited = when;
    await this.running;
    this.awaited = undefined;
  }

  private start(): void {
    if (this.running || this.loss) return;
    this.running = this.run().finally(() => {
      this.running = undefined;
      this.wakeup.announce();
    });
  }

  private async run(): Promise<void> {
    const source: BatchSource = {
      next: () => (this.awaited === 'at once' ? undefined : this.queue.take()),
      stored: (batch) => {
        this.written += totalBytes(batch);
        this.queue.release();
        this.wakeup.announce();
      },
    };
    const failure = await writeBatches(this.drive, source).catch(toTapeError);
    if (failure) this.noteLoss(failure);
    else if (!this.awaited) this.gauge.noteStop();
  }

  /** A loss is never reported as ENOSPC, which would send the client on to another volume. */
  private noteLoss({ code, reason }: TapeError): void {
    const unwritten = this.accepted - this.written;
    const were = unwritten === 1 ? 'was' : 'were';
    const lost = `up to ${counted(unwritten, 'byte')} arrived in the drive buffer but ${were} not written`;
    const cause = code === 'ENOSPC' ? `there was less room than the drive had said (${reason})` : reason;
    this.loss = new TapeError('EIO', `${lost}, so the archive must be written again: ${cause}`);
    this.queue.clear();
  }
}
