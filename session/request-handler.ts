import {
  errnoFor,
  EXTENDED_OPERATIONS,
  DIALECTS,
  nameOf,
  VERSION_1_OPERATIONS,
  type Dialect,
  type WireOperation,
} from '../protocol/dialects.js';
import { CAPABILITIES, encodeGreeting, GREETING_ERRNO } from '../protocol/extensions.js';
import { decodeOpenFlags } from '../protocol/open-flags.js';
import { encodeReply, type Reply } from '../protocol/replies.js';
import type { InvalidRequest } from '../protocol/request-decoder.js';
import type { Request } from '../protocol/requests.js';
import { encodeStatus, statusValue } from '../protocol/status.js';
import type { BulkDevice, OpenFlags, WriteOutcome } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { hasCode, TapeError, toTapeError } from '../shared/system/errors.js';
import { MIB } from '../shared/text/sizes.js';

export type WriteRequest = Extract<Request, { kind: 'write' }>;

/** One open device. Its counts grow while it is open. */
export interface Transfer {
  readonly name: string;
  readonly access: OpenFlags['access'];
  bytesRead: number;
  bytesWritten: number;
  /** The last read or write that failed. */
  lastError?: TapeError;
}

export type Ending = 'closed' | 'end of input' | 'reopened' | 'connection lost' | 'broken request' | 'server stopped';

export type SessionEvent =
  | { type: 'open'; transfer: Transfer }
  | { type: 'close'; transfer: Transfer; ending: Ending; error?: TapeError | undefined }
  | { type: 'refusal'; name?: string | undefined; error: TapeError }
  | { type: 'failure'; request: Request['kind']; transfer: Transfer; error: TapeError };

/** What a session needs from its surroundings. */
export interface SessionHost {
  readonly dialect: Dialect;
  /** `signal` fires when the connection is lost, for opens and reads that could wait for ever. */
  open(name: string, flags: OpenFlags, signal: AbortSignal): Promise<BulkDevice>;
  report(event: SessionEvent): void;
}

const MAX_READ_AHEAD = 4 * MIB;
const MAX_RECORDS_AHEAD = 4096;
const LONG_MESSAGE_BYTES = 1000;

const ok = (value: number, data?: Buffer): Reply => ({ kind: 'ok', value, data });

/** Solaris counts from the current file, and does not mind meeting the start of the tape. */
async function backToFileStart(device: BulkDevice, count: number): Promise<void> {
  const { fileNumber } = await device.status();
  return fileNumber === count ? device.operate('rewind') : device.operate('bsfm', count + 1);
}

/** Maps each request to the open device, and collects the replies. A device error is a reply, never a throw. */
export class RequestHandler {
  /** Whether the peer is a Tapewire client. */
  probed = false;
  private outbox: Uint8Array[] = [];
  private current: { device: BulkDevice; transfer: Transfer } | undefined;
  private dialect: Dialect;
  private greeted = false;
  private writeRefused = false;
  private lastHead: { value: number; bytes: Uint8Array } | undefined;
  /** Milliseconds spent on requests since the open. */
  private busy = 0;

  constructor(
    private readonly host: SessionHost,
    private readonly signal: AbortSignal,
  ) {
    this.dialect = host.dialect;
  }

  takeReplies(): Uint8Array[] {
    const replies = this.outbox;
    this.outbox = [];
    return replies;
  }

  /** The reply to a read or a write that the device can do without waiting. Undefined if nothing was done. */
  answerAtOnce(request: Request | InvalidRequest): Uint8Array[] | undefined {
    if (!this.current) return undefined;
    const { device, transfer } = this.current;
    if (request.kind === 'write' && !this.writeRefused && device.writeAtOnce?.(request.data)) {
      transfer.bytesWritten += request.data.length;
      return [this.headFor(request.data.length)];
    }
    const data = request.kind === 'read' ? device.readAtOnce?.(request.size) : undefined;
    if (!data) return undefined;
    transfer.bytesRead += data.length;
    return [this.headFor(data.length), data];
  }

  async handle(request: Exclude<Request, WriteRequest> | InvalidRequest): Promise<void> {
    if (request.kind === 'invalid') return this.replyError(new TapeError('EINVAL', request.reason));
    const start = performance.now();
    try {
      this.reply(await this.answer(request));
    } catch (error) {
      this.fail(request.kind, toTapeError(error));
    }
    this.busy = request.kind === 'open' ? 0 : this.busy + performance.now() - start;
  }

  /** Takes a run of writes at once, so that a device can store them with one call. */
  async handleWrites(requests: WriteRequest[]): Promise<void> {
    for (let next = 0; next < requests.length;) {
      if (this.writeRefused && requests[next]!.chained) {
        this.replyError(new TapeError('ECANCELED', 'an earlier write was refused'));
        next++;
        continue;
      }
      const records = requests.slice(next, this.writeRefused ? next + 1 : undefined).map(({ data }) => data);
      const start = performance.now();
      const { stored, partial, error } = await this.store(records);
      this.busy += performance.now() - start;
      const taken = records.slice(0, stored).map(({ length }) => length);
      if (partial) taken.push(partial);
      if (taken.length > 0) this.outbox.push(Buffer.from(`A${taken.join('\nA')}\n`, 'latin1'));
      if (this.current) this.current.transfer.bytesWritten += taken.reduce((sum, bytes) => sum + bytes, 0);
      if (error && !partial) this.fail('write', error);
      this.writeRefused = stored < records.length;
      next += stored + (this.writeRefused ? 1 : 0);
    }
  }

  replyError({ code, reason }: TapeError): void {
    this.reply({ kind: 'error', errno: errnoFor(code, this.dialect), message: reason });
  }

  /** Gives the close's error, if it had one. */
  async closeDevice(ending: Ending): Promise<TapeError | undefined> {
    if (!this.current) return undefined;
    const { device, transfer } = this.current;
    this.current = undefined;
    const error = await device.close().then(() => undefined, toTapeError);
    this.host.report({ type: 'close', transfer, ending, error });
    return error;
  }

  private get device(): BulkDevice {
    if (!this.current) throw new TapeError('EBADF', 'no device is open; open one first');
    return this.current.device;
  }

  private headFor(value: number): Uint8Array {
    if (this.lastHead?.value !== value) this.lastHead = { value, bytes: encodeReply(ok(value))[0]! };
    return this.lastHead.bytes;
  }

  private reply(reply: Reply): void {
    this.outbox.push(...encodeReply(reply, this.probed ? LONG_MESSAGE_BYTES : undefined));
  }

  private fail(request: Request['kind'], error: TapeError): void {
    const transfer = this.current?.transfer;
    if (transfer && (request === 'read' || request === 'write')) transfer.lastError = error;
    if (transfer) this.host.report({ type: 'failure', request, transfer, error });
    this.replyError(error);
  }

  private async store(records: Uint8Array[]): Promise<WriteOutcome> {
    try {
      if (records.length > 1) return await this.device.writeMany(records);
      const taken = await this.device.write(records[0]!);
      if (taken === records[0]!.length) return { stored: 1 };
      return { stored: 0, partial: taken, error: new TapeError('ENOSPC', 'the tape is full') };
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
  }

  private async answer(request: Exclude<Request, WriteRequest>): Promise<Reply> {
    switch (request.kind) {
      case 'open':
        return this.open(request.name, request.flags);
      case 'close':
        void this.device;
        await this.closeOrThrow('closed');
        return ok(0);
      case 'read': {
        const data = await this.device.read(request.size);
        this.current!.transfer.bytesRead += data.length;
        return ok(data.length, data);
      }
      case 'seek':
        return ok(await this.device.seek(request.offset, request.whence));
      case 'tell':
        return ok(await this.device.tell());
      case 'seek-block':
        return this.seekBlock(request.block);
      case 'operation':
        await this.operate(this.operationFor(request.number, request.extended), request.count);
        // GNU's client takes a negative answer for an error.
        return ok(Math.max(0, request.count));
      case 'hello':
        this.greeted = true;
        return ok(1);
      case 'status': {
        const status = encodeStatus(await this.device.status(), this.dialect);
        return ok(status.length, status);
      }
      case 'status-field': {
        const value = statusValue(await this.device.status(), request.letter);
        if (value === undefined) throw new TapeError('EINVAL', 'there is no such status field');
        return ok(value);
      }
      case 'version':
        return ok(request.letter === 'V' ? 2 : 1);
      case 'login':
        return ok(0);
      case 'probe':
        await this.closeOrThrow('reopened');
        this.probed = true;
        this.greeted = false;
        this.dialect = DIALECTS.linux;
        return {
          kind: 'error',
          errno: GREETING_ERRNO,
          message: encodeGreeting({ version: 1, capabilities: [...CAPABILITIES] }),
        };
      case 'read-ahead':
        return this.readAhead(request.size, request.budget);
      case 'unread':
        await this.device.unread(request.records, request.bytes);
        this.current!.transfer.bytesRead = Math.max(0, this.current!.transfer.bytesRead - request.bytes);
        return ok(0);
      case 'tape-name': {
        const name = Buffer.from((await this.device.tapeName()) ?? '');
        return ok(name.length, name);
      }
      case 'timing':
        return ok(Math.round(this.busy));
      case 'promise':
        return ok(this.writeRefused ? 0 : await this.device.reserveRoom(request.wanted));
    }
  }

  private async closeOrThrow(ending: Ending): Promise<void> {
    const error = await this.closeDevice(ending);
    if (error) throw error;
  }

  private async open(name: string, flagsLine: string): Promise<Reply> {
    // This reply is the last chance to say that the earlier device lost data.
    await this.closeOrThrow('reopened');
    try {
      const flags = decodeOpenFlags(flagsLine, this.dialect);
      if (!flags) throw new TapeError('EINVAL', 'the open flags are not understood; send a number or O_ names');
      const device = await this.host.open(name, flags, this.signal);
      this.current = { device, transfer: { name, access: flags.access, bytesRead: 0, bytesWritten: 0 } };
    } catch (error) {
      this.host.report({ type: 'refusal', name, error: toTapeError(error) });
      throw error;
    }
    this.writeRefused = false;
    this.host.report({ type: 'open', transfer: this.current.transfer });
    return ok(0);
  }

  private operationFor(number: number, extended = false): WireOperation | undefined {
    const table = extended ? EXTENDED_OPERATIONS : this.greeted ? VERSION_1_OPERATIONS : this.dialect.operations;
    // To st an unknown number is the same as a reset: ENOSYS, and the filemark that a write left owing is forgotten.
    return nameOf(table, number) ?? (table === DIALECTS.linux.operations ? 'reset' : undefined);
  }

  private async operate(operation: WireOperation | undefined, count: number): Promise<void> {
    const { device } = this;
    if (!operation)
      throw new TapeError(
        'EINVAL',
        `the ${this.greeted ? 'version 1' : this.dialect.name} dialect has no such operation`,
      );
    return operation === 'nbsf' ? backToFileStart(device, count) : device.operate(operation, count);
  }

  private async seekBlock(block: number): Promise<Reply> {
    try {
      // A tape's block numbers have 32 bits. A larger one must not wrap around, but may be an offset in a file.
      if ((block | 0) === block) await this.device.operate('seek', block);
      else
        await this.device
          .status()
          .then(() => Promise.reject(new TapeError('EINVAL', 'a block number has at most 31 bits')));
      return ok(block);
    } catch (error) {
      if (!hasCode(error, 'ENOTTY')) throw error;
      return ok(await this.device.seek(block, 'start'));
    }
  }

  private async readAhead(size: number, budget: number): Promise<Reply> {
    const records = await this.device.readAhead(size, Math.min(budget, MAX_READ_AHEAD, size * MAX_RECORDS_AHEAD));
    this.current!.transfer.bytesRead += totalBytes(records);
    for (const record of records) this.reply(ok(record.length, record));
    return ok(0);
  }
}
