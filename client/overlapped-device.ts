import { BaseDevice } from '../shared/base-device.js';
import type { TapeOperation, TapeStatus, Whence } from '../shared/device.js';
import { hasCode, TapeError, toTapeError } from '../shared/errors.js';
import { RecordReader } from './record-reader.js';
import type { RemoteDevice } from './remote-device.js';
import { windowBytes, WriteWindow } from './write-window.js';

/** What has passed through a relay. Times are in milliseconds. */
export interface RelayTally {
  /** Bytes that the program was told are written, and those that the server has confirmed. */
  accepted: number;
  stored: number;
  read: number;
  /** How long devices were open, how much of that the program waited for the server, and the server for its device. */
  elapsed: number;
  waited: number;
  deviceBusy: number;
  /** Whether a write met the end of a tape. */
  metEnd: boolean;
}

export interface OverlapOptions {
  window?: number | undefined;
  /** Answers early whatever the room, which is all that can be done with a stock server. */
  unpromised: boolean;
  tally: RelayTally;
  /** Called when the program cannot be relied on to notice that its archive is not whole. */
  onLoss(error: TapeError): void;
}

/** A batch that is not full goes out after this long. */
const IDLE_MS = 20;

/**
 * Hides the round trip from a program that waits for every reply. A write is answered before it is stored only where
 * the server has promised room for it, so the end of a tape is met in lock-step, exactly where it would have been.
 */
export class OverlappedDevice extends BaseDevice {
  private readonly window: WriteWindow;
  private reading: { reader: RecordReader; size: number } | undefined;
  /** In terms of the window's count of bytes added. */
  private promisedUntil = 0;
  private askAgainAt = 0;
  private asking: Promise<void> | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private wrote = false;
  private roundTrips = 0;
  private waited = 0;
  private readonly opened = performance.now();

  constructor(
    private readonly remote: RemoteDevice,
    private readonly options: OverlapOptions,
  ) {
    super();
    const onStored = (records: Buffer[]): void => records.forEach(({ length }) => (options.tally.stored += length));
    this.window = new WriteWindow(remote, { window: options.window, onStored });
  }

  async write(record: Uint8Array): Promise<number> {
    const { window } = this;
    this.wrote = true;
    if (this.reading || !this.mayAnswerEarly(record))
      await this.waitFor(this.reading ? this.settle() : this.renewPromise());
    if (!this.mayAnswerEarly(record)) return this.waitFor(this.writeInStep(record));
    this.accept(record);
    if (window.full) await this.waitFor(window.room());
    return record.length;
  }

  writeAtOnce(record: Uint8Array): boolean {
    if (!this.wrote || this.reading || this.window.full || !this.mayAnswerEarly(record)) return false;
    this.accept(record);
    return true;
  }

  readAtOnce(size: number): Buffer | undefined {
    const record = this.reading?.size === size ? this.reading.reader.take() : undefined;
    this.options.tally.read += record?.length ?? 0;
    return record;
  }

  async read(size: number): Promise<Buffer> {
    if (this.reading?.size !== size) {
      await this.settle();
      this.reading = { size, reader: new RecordReader(this.remote, { recordSize: size, window: this.options.window }) };
    }
    const { reader } = this.reading;
    const record = reader.take() ?? (await this.waitFor(reader.read()));
    this.options.tally.read += record.length;
    return record;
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

  async close(): Promise<void> {
    const { tally } = this.options;
    const settled = this.waitFor(this.settle());
    await settled.catch(() => undefined);
    const busy = this.deviceBusy().catch(() => undefined);
    const start = performance.now();
    try {
      await this.waitFor(this.remote.close()).finally(() => settled);
    } catch (error) {
      throw this.wrote ? this.lose(error) : error;
    } finally {
      const closing = performance.now() - start;
      const { device, roundTrip } = (await busy) ?? { device: 0, roundTrip: closing };
      tally.deviceBusy += device + Math.max(0, closing - roundTrip);
      tally.waited += this.waited;
      tally.elapsed += performance.now() - this.opened;
    }
  }

  /** A stock server cannot say, so there it is what the round trips do not explain. */
  private async deviceBusy(): Promise<{ device: number; roundTrip: number }> {
    const { connection } = this.remote;
    const { waited, roundTrips } = this;
    const start = performance.now();
    const reply = await connection.requester.ask(
      connection.can('timing') ? { kind: 'timing' } : { kind: 'seek', offset: 0, whence: 'current' },
    );
    const roundTrip = performance.now() - start;
    return {
      roundTrip,
      device:
        connection.can('timing') && reply.kind === 'ok' ? reply.value : Math.max(0, waited - roundTrips * roundTrip),
    };
  }

  private accept(record: Uint8Array): void {
    const { window } = this;
    const memory = window.reserve(record.length);
    memory.set(record);
    window.add(memory);
    this.options.tally.accepted += record.length;
    if (window.added >= this.askAgainAt && !this.options.unpromised) this.askForRoom();
    this.idleTimer ??= setInterval(() => window.flush(), IDLE_MS);
  }

  private mayAnswerEarly({ length }: Uint8Array): boolean {
    return (
      length > 0 &&
      !this.window.refusal &&
      (this.options.unpromised || this.window.added + length <= this.promisedUntil)
    );
  }

  /** The answer counts from the writes that went before the question. */
  private askForRoom(): void {
    const { window } = this;
    window.flush();
    const from = window.added;
    this.askAgainAt = from + Math.max(0, this.promisedUntil - from) / 8;
    const grant = (room: number): void => void (this.promisedUntil = from + room);
    this.asking = this.remote.promiseRoom(4 * windowBytes(this.options.window)).then(grant, () => grant(0));
  }

  private async renewPromise(): Promise<void> {
    await this.asking;
  }

  private async writeInStep(record: Uint8Array): Promise<number> {
    const { tally } = this.options;
    await this.settle();
    const writing = this.remote.write(record);
    this.askForRoom();
    try {
      const taken = await writing;
      tally.accepted += taken;
      tally.stored += taken;
      // cpio would write the start of the record again on its next volume.
      if (taken < record.length)
        throw new TapeError(
          'EIO',
          'the device took only part of a record; use the block size that the drive is set to',
        );
      return taken;
    } catch (error) {
      // tar -M and cpio take any error for the end of a tape.
      if (!hasCode(error, 'ENOSPC')) throw this.lose(error);
      tally.metEnd = true;
      throw error;
    } finally {
      await this.asking;
    }
  }

  /** Brings the device to where the program believes it is. */
  private async settle(): Promise<void> {
    const { window, reading } = this;
    clearInterval(this.idleTimer);
    this.idleTimer = this.reading = undefined;
    await reading?.reader.stop();
    await window.drain();
    await this.asking;
    this.promisedUntil = 0;
    if (window.refusal) throw this.lose(window.refusal.error);
  }

  private inStep<T>(call: () => Promise<T>): Promise<T> {
    return this.waitFor(this.settle().then(call));
  }

  private async waitFor<T>(work: Promise<T>): Promise<T> {
    const start = performance.now();
    this.roundTrips++;
    return work.finally(() => (this.waited += performance.now() - start));
  }

  /** Never ENOSPC: the program must not go on to another volume as if this one were sound. */
  private lose(cause: unknown): TapeError {
    const error = toTapeError(cause);
    this.options.onLoss(error);
    return new TapeError(error.code === 'ENOSPC' ? 'EIO' : error.code, error.reason);
  }
}
