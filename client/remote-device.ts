import { encodeOpenFlags, type WireFlags } from '../protocol/open-flags.js';
import type { Reply } from '../protocol/replies.js';
import type { Request } from '../protocol/requests.js';
import { decodeStatus, STATUS_LETTERS } from '../protocol/status.js';
import { TAPE_ID } from '../shared/device/backup-label.js';
import { BaseDevice } from '../shared/device/base-device.js';
import { believable, stepsOf } from '../shared/device/counts.js';
import {
  endOfTape,
  type OpenFlags,
  type TapeOperation,
  type TapeStatus,
  type Whence,
  type WriteOutcome,
} from '../shared/device/device.js';
import {
  notReadyInTime,
  notReadyNotice,
  READY_TIMEOUT_MS,
  withCause,
  type Attempt,
} from '../shared/device/failure-causes.js';
import type { DriveHealth } from '../shared/device/health.js';
import { fromMtget } from '../shared/device/linux-mtio.js';
import { hasCode, TapeError, toTapeError } from '../shared/system/errors.js';
import { retry } from '../shared/system/retry.js';
import { counted } from '../shared/text/counted.js';
import { encodeName } from '../shared/text/names.js';
import type { Connection } from './connection.js';
import { RemoteBuffer } from './remote-buffer.js';
import { requestsFor } from './remote-operations.js';
import { StockFileWatch } from './stock-file-watch.js';

/** dump's rmt truncates a longer name and opens that, which could overwrite another file. */
const SHORT_NAME_BYTES = 62;
const MAX_STATUS_BYTES = 1024;
const MAX_HEALTH_BYTES = 64 * 1024;
/** An open that fails with EIO this late has run into the st driver's two-minute wait for a cartridge. */
const DRIVER_WAIT_MS = 110_000;

/** Repeats a stock server's `open` while it times out on a cartridge that is still becoming ready. */
export async function retryUntilReady<T>(open: () => Promise<T>, onNotice?: (text: string) => void): Promise<T> {
  let earlierMs = 0;
  return retry(open, ({ error, waitedMs }) => {
    if (!hasCode(error, 'EIO') || waitedMs - earlierMs < DRIVER_WAIT_MS) return undefined;
    if (waitedMs >= READY_TIMEOUT_MS) throw notReadyInTime();
    onNotice?.(notReadyNotice(waitedMs));
    earlierMs = waitedMs;
    return 0;
  });
}

function cannotReplace(): TapeError {
  return new TapeError(
    'ENOTSUP',
    'this server cannot replace a file in one step, and a lost link would damage it; run tapewire-rmt there, or fetch the file with "tapewire dd", change it here, and send it back under a new name',
  );
}

function checkOpenable(connection: Connection, name: string, flags: OpenFlags): void {
  const { kind } = connection.server;
  if (kind !== 'tapewire' && kind !== 'gnu' && encodeName(name).length > SHORT_NAME_BYTES) {
    throw new TapeError(
      'ENAMETOOLONG',
      `this rmt server takes names of at most ${SHORT_NAME_BYTES} bytes; use a shorter one, or run tapewire-rmt there`,
    );
  }
  if (flags.replace && !connection.isTapewire) throw cannotReplace();
}

/** A device on any rmt server. */
export class RemoteDevice extends BaseDevice {
  /** Whether writes may be sent to a stock server before earlier ones are answered. */
  private writesMayOverlap = false;
  private isSeekableFile = false;
  private readonly buffer: RemoteBuffer;

  private constructor(
    readonly connection: Connection,
    private readonly watch: StockFileWatch | undefined,
    private readonly afterClose: () => void,
  ) {
    super();
    this.buffer = new RemoteBuffer(connection);
  }

  /** `onUsable` is as in `OpenUse`. */
  static async open(
    connection: Connection,
    name: string,
    flags: WireFlags,
    afterClose: () => void,
    onUsable?: (device: RemoteDevice) => void,
  ): Promise<RemoteDevice> {
    const { isTapewire, server, route } = connection;
    checkOpenable(connection, name, flags);
    const watch = isTapewire ? undefined : new StockFileWatch(connection, name, flags);
    const { access, create, truncate, append, exclusive, nonBlocking, sync } = flags;
    const stock = { access, create, truncate, append: append || watch?.appends, exclusive, nonBlocking, sync };
    const request: Request = { kind: 'open', name, flags: encodeOpenFlags(isTapewire ? flags : stock, server.dialect) };
    const device = new RemoteDevice(connection, watch, afterClose);
    if (access !== 'read') connection.requester.noteOpenedToWrite();
    // Our own server waits for a cartridge by itself.
    const opening = isTapewire
      ? connection.call(request)
      : retryUntilReady(() => connection.call(request), route.onNotice);
    if (!isTapewire) await opening;
    onUsable?.(device);
    await opening;
    if (flags.awaitsClose && access !== 'read') void device.buffer.learnSize();
    return device;
  }

  get isStock(): boolean {
    return !this.connection.isTapewire;
  }

  get takesCallsAhead(): boolean {
    return !this.isStock;
  }

  /** Whether a stock server has emptied the file and only appends to it, so that a truncation shows in its size. */
  get appends(): boolean {
    return this.watch?.appends === true;
  }

  override get pipelined(): boolean {
    return !this.isStock || this.writesMayOverlap;
  }

  /**
   * A stock server still runs the requests queued after a refused one. On a tape that leaves a gap or passes a
   * filemark, so requests overlap only on a plain file, or for writes with `writeBehind`.
   */
  async allowOverlap({ writeBehind = false }: { writeBehind?: boolean | undefined }): Promise<void> {
    if (!this.isStock) return;
    this.isSeekableFile = (await this.isPlainFile()) && (await this.canSeek());
    this.writesMayOverlap = writeBehind || this.isSeekableFile;
  }

  async read(size: number): Promise<Buffer> {
    const reading = this.connection.fetch({ kind: 'read', size }, size);
    return this.explained(reading, { call: 'read', size });
  }

  override async readAhead(size: number, budget: number): Promise<Buffer[]> {
    const extended = !this.isStock;
    if (size === 0 || !(extended || this.isSeekableFile)) return [];
    const plainReads = Array<Request>(extended ? 0 : Math.ceil(budget / size)).fill({ kind: 'read', size });
    const records: Buffer[] = [];
    let replies = 0;
    // An error is left for a plain read to meet.
    await this.connection.requester.exchange(
      extended ? [{ kind: 'read-ahead', size, budget }] : plainReads,
      size,
      (reply) => {
        const data = reply.kind === 'ok' && reply.value > 0 ? reply.data : undefined;
        if (data) records.push(data);
        replies++;
        return extended ? !data : replies === plainReads.length;
      },
    );
    return records;
  }

  override async unread(records: number, bytes: number): Promise<void> {
    if (!this.isStock) await this.connection.call({ kind: 'unread', records, bytes });
    else if (bytes > 0) await this.seek(-bytes, 'current');
  }

  async write(record: Uint8Array): Promise<number> {
    // An empty write kills dump's rmt.
    if (record.length === 0 && this.isStock) return 0;
    const writing = this.connection.requester.ask({ kind: 'write', data: record }).then((reply) => {
      this.watch?.noteReplyToWrite(reply);
      if (reply.kind === 'error') throw this.connection.errorFrom(reply);
      return reply;
    });
    const { value } = await this.explained(writing, { call: 'write', size: record.length });
    if (value >= 0 && value <= record.length) return value;
    throw new TapeError(
      'ERR_PROTOCOL',
      `the server reports having taken ${value} of ${counted(record.length, 'byte')}; do not trust this archive`,
    );
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    if (!this.pipelined || records.length === 0) return super.writeMany(records);
    const chained = !this.isStock;
    const outcome: WriteOutcome = { stored: 0 };
    let replies = 0;
    try {
      await this.connection.requester.exchange(
        records.map((data) => ({ kind: 'write', data, chained })),
        undefined,
        (reply) => {
          this.addToOutcome(outcome, reply, records[outcome.stored]?.length ?? 0);
          this.watch?.noteReplyToWrite(reply);
          replies++;
          return replies === records.length;
        },
      );
    } catch (error) {
      outcome.error = this.buffer.withWarning(error);
    }
    return outcome;
  }

  override async reserveRoom(wanted: number): Promise<number> {
    if (this.isStock) return 0;
    const { value } = await this.connection.call({ kind: 'promise', wanted });
    return value;
  }

  /**
   * Returns the milliseconds that the server has spent on requests. For a stock server it returns undefined, but still
   * takes one round trip.
   */
  async busyTime(): Promise<number | undefined> {
    const { requester } = this.connection;
    if (this.isStock) {
      await requester.ask({ kind: 'seek', offset: 0, whence: 'current' });
      return undefined;
    }
    const reply = await requester.ask({ kind: 'timing' });
    return reply.kind === 'ok' ? reply.value : undefined;
  }

  override async tapeName(): Promise<string | undefined> {
    if (this.isStock) return undefined;
    const name = await this.connection.fetch({ kind: 'tape-name' }, MAX_STATUS_BYTES);
    return name.toString() || undefined;
  }

  override async tapeId(offered?: string): Promise<string | undefined> {
    if (this.isStock) return undefined;
    const { id }: { id?: unknown } = await this.connection.fetchJson({ kind: 'tape-id', offered }, MAX_STATUS_BYTES);
    return id === '' || (typeof id === 'string' && TAPE_ID.test(id)) ? id : undefined;
  }

  override async health(): Promise<DriveHealth> {
    return this.isStock ? {} : this.connection.fetchJson({ kind: 'health' }, MAX_HEALTH_BYTES);
  }

  async operate(operation: TapeOperation, count = 1): Promise<void> {
    const { connection } = this;
    // Our own server splits a large count by itself.
    const steps = this.isStock ? stepsOf(operation, count) : [[operation, count] as const];
    const requests = steps.flatMap(([step, times]) => requestsFor(step, times, connection.server));
    for (const request of requests) {
      const calling = connection.call(request);
      // Finding a cause takes a "nop" of its own.
      await (operation === 'nop' ? calling : this.explained(calling, { call: operation }));
    }
  }

  async status(): Promise<TapeStatus> {
    return believable(await this.reportedStatus());
  }

  async tell(): Promise<number> {
    if (this.connection.server.kind !== 'gnu') {
      const { value } = await this.explained(this.connection.call({ kind: 'tell' }), { call: 'tell' });
      return value;
    }
    // GNU rmt exits when it is asked.
    if (await this.isPlainFile()) return this.seek(0, 'current');
    throw new TapeError('ENOSYS', "GNU rmt cannot tell a tape's position; run tapewire-rmt on the server");
  }

  async seek(offset: number, whence: Whence = 'start'): Promise<number> {
    return (await this.connection.call({ kind: 'seek', offset, whence })).value;
  }

  async close(): Promise<void> {
    const { watch } = this;
    const isWatched = watch && (await watch.hasMoved()) && (this.isSeekableFile || (await this.isPlainFile()));
    if (isWatched) return watch.close().finally(this.afterClose);
    const reporting = this.buffer.report();
    const closing = this.connection.call({ kind: 'close' }).finally(this.afterClose);
    await Promise.allSettled([reporting, closing]);
    await this.withBufferWarning(closing);
    await reporting;
  }

  private withBufferWarning<T>(call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => {
      throw this.buffer.withWarning(error);
    });
  }

  /** A stock server sends only the errno, so the cause is worked out here. */
  private explained<T>(call: Promise<T>, attempt: Attempt): Promise<T> {
    if (!this.isStock) return this.withBufferWarning(call);
    return call.catch(async (error: unknown) => {
      throw await withCause(toTapeError(error), attempt, this);
    });
  }

  private async reportedStatus(): Promise<TapeStatus> {
    const { kind, dialect } = this.connection.server;
    if (kind === 'version-1') {
      // After the hello, dump's rmt garbles the answer to S.
      const fields = Object.entries(STATUS_LETTERS).map(async ([letter, field]) => [
        field,
        (await this.connection.call({ kind: 'status-field', letter })).value,
      ]);
      return fromMtget(Object.fromEntries(await Promise.all(fields)) as Record<string, number>);
    }
    const status = await this.connection.fetch({ kind: 'status' }, MAX_STATUS_BYTES);
    return dialect ? decodeStatus(status, dialect) : fromMtget({});
  }

  private isPlainFile(): Promise<boolean> {
    return this.status().then(
      () => false,
      (error) => hasCode(error, 'ENOTTY'),
    );
  }

  private canSeek(): Promise<boolean> {
    return this.seek(0, 'current').then(
      () => true,
      () => false,
    );
  }

  /** Adds the reply to one write of a batch. `length` is that of the first record that is not yet stored. */
  private addToOutcome(outcome: WriteOutcome, reply: Reply, length: number): void {
    if (outcome.error) {
      outcome.gap ||= reply.kind === 'ok' && reply.value > 0;
    } else if (reply.kind === 'error') {
      outcome.error = this.connection.errorFrom(reply);
    } else if (reply.value === length) {
      outcome.stored++;
    } else {
      outcome.partial = Math.min(Math.max(0, reply.value), length);
      outcome.error = endOfTape();
    }
  }
}
