import { endOfTape, MAX_BATCH_RECORDS, type BatchSource, type WriteOutcome } from '../../shared/device/device.js';
import { withCause } from '../../shared/device/failure-causes.js';
import { totalBytes } from '../../shared/system/buffers.js';
import type { TapeError } from '../../shared/system/errors.js';
import type { StResult } from './st-calls.js';
import type { StHandle } from './st-handle.js';
import { GuaranteedRoom } from './guaranteed-room.js';

interface SentBatch {
  batch: Uint8Array[];
  result: Promise<StResult>;
}

/** Writes records to a real drive, and keeps track of the room that has been promised on its tape. */
export class StWriter {
  /** Bytes that are to be written through the early warning, if need be. */
  reserved = 0;
  guaranteedRoom: GuaranteedRoom;
  private writesInARow = 0;
  private pastWarning = false;

  constructor(
    private readonly handle: StHandle,
    private readonly onUnknownRoom: (reason: string) => void,
  ) {
    this.guaranteedRoom = new GuaranteedRoom(handle, onUnknownRoom);
  }

  /** Only a second success in a row shows that the head did not start out past the warning. */
  get isBeforeWarning(): boolean {
    return this.writesInARow >= 2 && !this.pastWarning;
  }

  reserve(bytes: number): void {
    this.reserved = Math.max(this.reserved, bytes);
  }

  /** Call before a read: all room was measured from where the head stood. */
  endRun(): void {
    this.reserved = 0;
    this.writesInARow = 0;
    this.guaranteedRoom = new GuaranteedRoom(this.handle, this.onUnknownRoom);
  }

  noteMotion(): void {
    this.endRun();
    this.pastWarning = false;
  }

  async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    for (let at = 0; at < records.length; at += MAX_BATCH_RECORDS) {
      const sent = await this.send(records.slice(at, at + MAX_BATCH_RECORDS));
      const outcome = await this.complete(sent);
      if (outcome.error) return { ...outcome, stored: at + outcome.stored };
    }
    return { stored: records.length };
  }

  /** While the drive's thread writes one batch, the next is already in its queue. */
  async writeBatches(source: BatchSource): Promise<TapeError | undefined> {
    let current = await this.sendIfAny(source.next());
    while (current) {
      const follower = await this.sendIfAny(source.next(), { follows: true });
      const isWhole = countWhole(current.batch, await current.result) === current.batch.length;
      // The follower has then been left out, and must be out of the way before anything is tried again.
      if (!isWhole) await follower?.result;
      const { error } = await this.complete(current);
      if (error) return error;
      source.stored(current.batch);
      current = isWhole && follower ? follower : await this.sendIfAny(follower?.batch ?? source.next());
    }
    return undefined;
  }

  private async send(batch: Uint8Array[], options?: { follows: boolean }): Promise<SentBatch> {
    const { result } = await this.handle.sendRecords(batch, options);
    return { batch, result };
  }

  private async sendIfAny(batch?: Uint8Array[], options?: { follows: boolean }): Promise<SentBatch | undefined> {
    return batch && this.send(batch, options);
  }

  /**
   * Waits for a batch. Past the warning st refuses every second write, so one within the reservation is tried again.
   */
  private async complete(first: SentBatch): Promise<WriteOutcome> {
    let stored = 0;
    let retried = -1;
    for (let sent = first; ; sent = await this.send(first.batch.slice(stored))) {
      const result = await sent.result;
      const whole = countWhole(sent.batch, result);
      this.noteWritten(sent.batch.slice(0, whole));
      stored += whole;
      const refused = sent.batch[whole];
      if (!refused) return { stored };
      const { values, code } = result;
      if (!code) return { stored, partial: values[whole], error: endOfTape() };
      if (code === 'ENOSPC') this.pastWarning = true;
      const isOwed = code === 'ENOSPC' && refused.length <= this.reserved && retried !== stored;
      if (!isOwed) return { stored, error: await this.failure(code, refused) };
      retried = stored;
    }
  }

  private noteWritten(records: Uint8Array[]): void {
    const bytes = totalBytes(records);
    this.writesInARow += records.length;
    this.reserved = Math.max(0, this.reserved - bytes);
    this.guaranteedRoom.noteWritten(bytes);
  }

  private async failure(code: string, { length }: Uint8Array): Promise<TapeError> {
    const error = this.handle.errorFor(await this.handle.causeOf(code));
    return withCause(error, { call: 'write', size: length }, this.handle);
  }
}

function countWhole(batch: Uint8Array[], { values }: StResult): number {
  return values.filter((taken, i) => taken === batch[i]?.length).length;
}
