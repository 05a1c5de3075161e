import { BaseDevice } from '../shared/device/base-device.js';
import type { BulkDevice, TapeOperation, TapeStatus, Whence } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { hasCode, TapeError, toTapeError } from '../shared/system/errors.js';
import { RecordReader } from './record-reader.js';
import type { RelayMeter } from './relay-meter.js';
import { RoomPromise } from './room-promise.js';
import { WriteWindow } from './write-window.js';

/** When a write is answered before it is stored. A stock server promises no room, so it needs `always`. */
export type EarlyAnswers = 'never' | 'within-promise' | 'always';

interface OverlapOptions {
  window?: number | undefined;
  answerEarly: EarlyAnswers;
  meter: RelayMeter;
  /** Called when the program cannot be relied on to notice that its archive is not whole. */
  onLoss(error: TapeError): void;
}

/**
 * Where the device is, compared with where the program believes it is. Every change between `writing-behind` and
 * `reading-ahead` passes through `catchUp` and `in-step`.
 */
type Mode =
  /** The device is where the program believes it is. */
  | { name: 'in-step' }
  /** Writes have been answered that the device has not yet confirmed. */
  | { name: 'writing-behind'; flushTimer: NodeJS.Timeout }
  /** The device has returned records that the program has not yet asked for. */
  | ReadingAhead;

interface ReadingAhead {
  name: 'reading-ahead';
  size: number;
  reader: RecordReader;
  /** The next records, which `peek` has taken from the reader. */
  peeked: Buffer[];
}

const IN_STEP: Mode = { name: 'in-step' };
/** A partly filled batch is sent after this long. */
const FLUSH_MS = 20;

/**
 * Hides the round trip from a program that waits for every reply. A write is answered before it is stored only if the
 * server has promised room for it, so the end of a tape is met in lock-step, at exactly the same record.
 */
export class OverlappedDevice extends BaseDevice {
  private mode = IN_STEP;
  private hasWritten = false;
  private readonly window: WriteWindow;
  private readonly roomPromise: RoomPromise;
  private readonly meter: RelayMeter;

  constructor(
    private readonly remote: BulkDevice,
    private readonly options: OverlapOptions,
  ) {
    super();
    this.meter = options.meter;
    this.window = new WriteWindow(remote, {
      window: options.window,
      onStored: (records) => this.meter.noteStored(totalBytes(records)),
    });
    this.roomPromise = new RoomPromise(remote, this.window);
  }

  get isStock(): boolean | undefined {
    return this.remote.isStock;
  }

  async write(record: Uint8Array): Promise<number> {
    const { meter, window } = this;
    this.hasWritten = true;
    if (this.mode.name === 'reading-ahead') await meter.timeWait(this.catchUp());
    else if (!this.mayAnswerEarly(record)) await meter.timeWait(this.roomPromise.awaitRenewal());
    if (!this.mayAnswerEarly(record)) return meter.timeWait(this.writeInStep(record));
    this.writeBehind(record);
    if (window.full) await meter.timeWait(window.room());
    return record.length;
  }

  writeAtOnce(record: Uint8Array): boolean {
    if (!this.hasWritten || this.mode.name === 'reading-ahead') return false;
    if (this.window.full || !this.mayAnswerEarly(record)) return false;
    this.writeBehind(record);
    return true;
  }

  async read(size: number): Promise<Buffer> {
    const { reader, peeked } = this.readingOf(size) ?? (await this.startReadingAhead(size));
    const record = peeked.shift() ?? reader.take() ?? (await this.meter.timeWait(reader.read()));
    this.meter.noteRead(record.length);
    return record;
  }

  readAtOnce(size: number): Buffer | undefined {
    const reading = this.readingOf(size);
    const record = reading?.peeked.shift() ?? reading?.reader.take();
    if (record) this.meter.noteRead(record.length);
    return record;
  }

  /**
   * Returns more of the records that later reads of `size` will return, or none if none can be fetched ahead. Call it
   * between reads.
   */
  async peek(size: number): Promise<Buffer[]> {
    const { reader, peeked } = this.readingOf(size) ?? (await this.startReadingAhead(size));
    const records = await this.meter.timeWait(reader.takeBatch());
    peeked.push(...records);
    return records;
  }

  operate(operation: TapeOperation, count?: number): Promise<void> {
    return this.inStep(() => this.remote.operate(operation, count));
  }

  status(): Promise<TapeStatus> {
    return this.inStep(() => this.remote.status());
  }

  tell(): Promise<number> {
    return this.inStep(() => this.remote.tell());
  }

  seek(offset: number, whence?: Whence): Promise<number> {
    return this.inStep(() => this.remote.seek(offset, whence));
  }

  override readAhead(size: number, budget: number): Promise<Buffer[]> {
    return this.inStep(() => this.remote.readAhead(size, budget));
  }

  override unread(records: number, bytes: number): Promise<void> {
    return this.inStep(() => this.remote.unread(records, bytes));
  }

  async close(): Promise<void> {
    // The device is closed whatever has failed, and the first failure is the one to report.
    const failures: unknown[] = [];
    const note = (error: unknown): void => {
      failures.push(error);
    };
    // Writes in flight precede the close on the link, so the close need not wait for their replies.
    const mayFollowAtOnce = this.mode.name === 'writing-behind' && this.remote.pipelined;
    this.window.flush();
    const caughtUp = this.catchUp().catch(note);
    if (!mayFollowAtOnce) await this.meter.timeWait(caughtUp);
    const closed = this.meter.timeClose(() => this.remote.close());
    await Promise.allSettled([caughtUp, closed]);
    await closed.catch(note);
    if (failures.length > 0) throw this.hasWritten ? this.reportLoss(failures[0]) : failures[0];
  }

  /** How many of the next bytes to be written may be answered early. */
  private roomAhead(): number {
    if (this.window.refusal || this.options.answerEarly === 'never') return 0;
    return this.options.answerEarly === 'always' ? Infinity : this.roomPromise.left;
  }

  private mayAnswerEarly({ length }: Uint8Array): boolean {
    return length > 0 && length <= this.roomAhead();
  }

  private writeBehind(record: Uint8Array): void {
    this.window.addCopy(record);
    this.meter.noteAccepted(record.length);
    if (this.options.answerEarly === 'within-promise') this.roomPromise.renewIfDue();
    if (this.mode.name === 'writing-behind') return;
    this.mode = { name: 'writing-behind', flushTimer: setInterval(() => this.window.flush(), FLUSH_MS) };
  }

  private async writeInStep(record: Uint8Array): Promise<number> {
    await this.catchUp();
    const writing = this.remote.write(record);
    if (this.options.answerEarly !== 'never') this.roomPromise.renew();
    try {
      const taken = await writing;
      this.meter.noteAccepted(taken);
      this.meter.noteStored(taken);
      if (taken === record.length) return taken;
      // cpio would write the start of the record again on its next volume.
      throw new TapeError('EIO', 'the device took only part of a record; use the block size that the drive is set to');
    } catch (error) {
      // tar -M and cpio take any error for the end of a tape.
      if (!hasCode(error, 'ENOSPC')) throw this.reportLoss(error);
      this.meter.noteEndOfTape();
      throw error;
    } finally {
      await this.roomPromise.awaitRenewal();
    }
  }

  private readingOf(size: number): ReadingAhead | undefined {
    const { mode } = this;
    return mode.name === 'reading-ahead' && mode.size === size ? mode : undefined;
  }

  private async startReadingAhead(size: number): Promise<ReadingAhead> {
    await this.catchUp();
    const reader = new RecordReader(this.remote, { recordSize: size, window: this.options.window });
    this.mode = { name: 'reading-ahead', size, reader, peeked: [] };
    return this.mode;
  }

  /** Brings the device to where the program believes it is. Once an early answer has proved false, it always throws. */
  private async catchUp(): Promise<void> {
    const { mode, window } = this;
    this.mode = IN_STEP;
    if (mode.name === 'writing-behind') clearInterval(mode.flushTimer);
    if (mode.name === 'reading-ahead') await mode.reader.stop(mode.peeked);
    await window.drain();
    await this.roomPromise.discard();
    if (window.refusal) throw this.reportLoss(window.refusal.error);
  }

  private inStep<T>(call: () => Promise<T>): Promise<T> {
    return this.meter.timeWait(this.catchUp().then(call));
  }

  /** Reports the loss, and returns the program's error: never ENOSPC, which would send it on to another volume. */
  private reportLoss(cause: unknown): TapeError {
    const error = toTapeError(cause);
    this.options.onLoss(error);
    return new TapeError(error.code === 'ENOSPC' ? 'EIO' : error.code, error.reason);
  }
}
