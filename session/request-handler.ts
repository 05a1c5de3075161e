import { decodeChangerRequest } from '../protocol/changer-requests.js';
import {
  errnoFor,
  EXTENDED_OPERATIONS,
  DIALECTS,
  nameOf,
  VERSION_1_OPERATIONS,
  type Dialect,
  type WireOperation,
} from '../protocol/dialects.js';
import { GREETING, GREETING_ERRNO } from '../protocol/extensions.js';
import { decodeOpenFlags } from '../protocol/open-flags.js';
import { encodeNotice, encodeOkLine, encodeReply, type Reply } from '../protocol/replies.js';
import type { InvalidRequest } from '../protocol/request-syntax.js';
import type { Request } from '../protocol/requests.js';
import { encodeStatus } from '../protocol/status.js';
import type { WriteOutcome } from '../shared/device/device.js';
import { totalBytes, type Allocate } from '../shared/system/buffers.js';
import { hasCode, TapeError, toTapeError } from '../shared/system/errors.js';
import { MIB } from '../shared/text/sizes.js';
import { answerFromDevice, jsonReply, ok, performOperation, type OpenDevice } from './device-requests.js';
import type { Caller, Ending, SessionHost, Transfer } from './host.js';
import { SessionTurn } from './session-turn.js';
import { WrittenFiles } from './written-files.js';

export type WriteRequest = Extract<Request, { kind: 'write' }>;

const MAX_READ_AHEAD = 4 * MIB;
const MAX_RECORDS_AHEAD = 4096;
const LONG_MESSAGE_BYTES = 1000;

/** A changer request needs no open device. */
async function answerFromChanger(json: Uint8Array, host: SessionHost, caller: Caller): Promise<Reply> {
  let name: string | undefined;
  try {
    const { drive, ...request } = decodeChangerRequest(json);
    name = drive;
    if (!host.changer) throw new TapeError('ENOTSUP', 'this server changes no tapes');
    const changer = await host.changer(drive, caller);
    if (request.action === 'list') return jsonReply(await changer.list());
    await changer.change(request);
    host.report({ type: 'change', name, change: request });
    return ok(0);
  } catch (cause) {
    const error = toTapeError(cause);
    host.report({ type: 'refusal', name, error });
    throw error.code === 'ERR_USAGE' ? new TapeError('EINVAL', error.reason) : error;
  }
}

function noteWrites(transfer: Transfer, records: Uint8Array[], { stored, partial, error }: WriteOutcome): void {
  for (const record of records.slice(0, stored)) {
    transfer.bytesWritten += record.length;
    transfer.files.add(record);
  }
  if (!partial) return;
  transfer.bytesWritten += partial;
  transfer.lastWriteError = error;
}

/** After a write, leaving the place writes the filemark that is owed. */
function storesSomething(operation: WireOperation, { bytesWritten }: Transfer): boolean {
  if (['weof', 'weofi', 'erase'].includes(operation)) return true;
  return bytesWritten > 0 && ['rewind', 'offline', 'unload'].includes(operation);
}

/** Maps each request to the open device, and collects the replies. A device error is a reply, never a throw. */
export class RequestHandler {
  /** Whether the peer is a Tapewire client. */
  probed = false;
  private outbox: Uint8Array[] = [];
  private current: OpenDevice | undefined;
  private dialect: Dialect;
  /** Whether the peer has sent the hello of version 1, which renumbers the operations. */
  private greeted = false;
  /** Whether the last write was not taken whole. Chained writes are then cancelled. */
  private writeRefused = false;
  private lastOkLine: { value: number; bytes: Uint8Array } | undefined;
  /** Milliseconds spent on requests since the open. */
  private busy = 0;
  private readonly turn: SessionTurn;
  private readonly caller: Caller;

  /** `sendAtOnce` sends a line while a request is still running. `allocate` returns the link's memory for replies. */
  constructor(
    private readonly host: SessionHost,
    signal: AbortSignal,
    sendAtOnce: (line: Buffer) => void,
    private readonly allocate: Allocate | undefined,
  ) {
    this.dialect = host.dialect;
    const onNotice = (text: string): void => {
      if (this.probed) sendAtOnce(encodeNotice(text));
      host.report({ type: 'notice', text, isSent: this.probed });
    };
    this.caller = { signal, onNotice };
    this.turn = new SessionTurn(host);
  }

  takeReplies(): Uint8Array[] {
    const replies = this.outbox;
    this.outbox = [];
    return replies;
  }

  /** Answers a read or a write that the device can do without waiting. Returns undefined if nothing was done. */
  answerAtOnce(request: Request | InvalidRequest): Uint8Array[] | undefined {
    if (!this.current) return undefined;
    const { device, transfer } = this.current;
    if (request.kind === 'write' && !this.writeRefused && device.writeAtOnce?.(request.data)) {
      transfer.bytesWritten += request.data.length;
      transfer.files.add(request.data);
      return [this.okLineFor(request.data.length)];
    }
    const data = request.kind === 'read' ? device.readAtOnce?.(request.size) : undefined;
    if (!data) return undefined;
    transfer.bytesRead += data.length;
    return [this.okLineFor(data.length), data];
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
    let answered = 0;
    while (answered < requests.length) {
      const next = requests[answered];
      if (this.writeRefused && next?.chained) {
        this.replyError(new TapeError('ECANCELED', 'an earlier write was refused'));
        answered++;
        continue;
      }
      // After a refusal a plain write is tried alone, since what may follow it depends on how it goes.
      const run = requests.slice(answered, this.writeRefused ? answered + 1 : undefined);
      answered += await this.writeRun(run.map(({ data }) => data));
    }
  }

  replyError({ code, reason }: TapeError): void {
    this.reply({ kind: 'error', errno: errnoFor(code, this.dialect), message: reason });
  }

  /** Closes the device, and ends the turn. Returns the close's error, if it had one. */
  finish(ending: Ending): Promise<TapeError | undefined> {
    return this.closeDevice(ending).finally(() => this.turn.end(ending));
  }

  private async closeDevice(ending: Ending): Promise<TapeError | undefined> {
    if (!this.current) return undefined;
    const { device, transfer } = this.current;
    this.current = undefined;
    const error = await device.close().then(() => undefined, toTapeError);
    this.host.report({ type: 'close', transfer, ending, error });
    return error;
  }

  private requireOpenDevice(): OpenDevice {
    if (!this.current) throw new TapeError('EBADF', 'no device is open; open one first');
    return this.current;
  }

  private okLineFor(value: number): Uint8Array {
    if (this.lastOkLine?.value !== value) this.lastOkLine = { value, bytes: encodeOkLine(value) };
    return this.lastOkLine.bytes;
  }

  private reply(reply: Reply): void {
    this.outbox.push(...encodeReply(reply, this.probed ? LONG_MESSAGE_BYTES : undefined));
  }

  private fail(request: Request['kind'], error: TapeError): void {
    const transfer = this.current?.transfer;
    if (transfer && (request === 'read' || request === 'write')) transfer.lastError = error;
    if (transfer && request === 'write') transfer.lastWriteError = error;
    if (transfer) this.host.report({ type: 'failure', request, transfer, error });
    this.replyError(error);
  }

  /** Answers the records up to the first that is refused, and returns their number. */
  private async writeRun(records: Uint8Array[]): Promise<number> {
    const start = performance.now();
    const { stored, partial, error } = await this.store(records);
    this.busy += performance.now() - start;
    const taken = records.slice(0, stored).map(({ length }) => length);
    if (partial) taken.push(partial);
    if (taken.length > 0) this.outbox.push(Buffer.from(`A${taken.join('\nA')}\n`, 'latin1'));
    if (this.current) noteWrites(this.current.transfer, records, { stored, partial, error });
    if (error && !partial) this.fail('write', error);
    this.writeRefused = stored < records.length;
    return this.writeRefused ? stored + 1 : stored;
  }

  private async store(records: Uint8Array[]): Promise<WriteOutcome> {
    try {
      const { device } = this.requireOpenDevice();
      const single = records.length === 1 ? records[0] : undefined;
      if (!single) return await device.writeMany(records);
      const taken = await device.write(single);
      if (taken === single.length) return { stored: 1 };
      return { stored: 0, partial: taken, error: new TapeError('ENOSPC', 'the tape is full') };
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
  }

  private answer(request: Exclude<Request, WriteRequest>): Reply | Promise<Reply> {
    switch (request.kind) {
      case 'open':
        return this.open(request.name, request.flags);
      case 'close':
        return this.close();
      case 'operation':
        return this.operate(this.operationFor(request.number, request.extended), request.count);
      case 'hello':
        this.greeted = true;
        return ok(1);
      case 'status':
        return this.status();
      case 'version':
        return ok(request.letter === 'V' ? 2 : 1);
      case 'login':
        return ok(0);
      case 'probe':
        return this.answerProbe();
      case 'read-ahead':
        return this.readAhead(request.size, request.budget);
      case 'timing':
        return ok(Math.round(this.busy));
      case 'promise':
        return this.reserveRoom(request.wanted);
      case 'changer':
        return answerFromChanger(request.json, this.host, { ...this.caller, turn: this.turn.turn });
      default:
        return answerFromDevice(this.requireOpenDevice(), request);
    }
  }

  private async close(): Promise<Reply> {
    if (!this.turn.turn) this.requireOpenDevice();
    await (this.current ? this.closeOrThrow('closed') : this.turn.end());
    return ok(0);
  }

  private async status(): Promise<Reply> {
    const { device } = this.requireOpenDevice();
    const status = encodeStatus(await device.status(), this.dialect);
    return ok(status.length, status);
  }

  private async answerProbe(): Promise<Reply> {
    await this.closeOrThrow('reopened');
    this.probed = true;
    this.greeted = false;
    this.dialect = DIALECTS.linux;
    return { kind: 'error', errno: GREETING_ERRNO, message: GREETING };
  }

  private async reserveRoom(wanted: number): Promise<Reply> {
    if (this.writeRefused) return ok(0);
    const { device } = this.requireOpenDevice();
    return ok(await device.reserveRoom(wanted));
  }

  private async closeOrThrow(ending: Ending): Promise<void> {
    const error = await this.closeDevice(ending);
    if (error) throw error;
  }

  private async open(name: string, flagsLine: string): Promise<Reply> {
    // This reply is the last chance to say that the earlier device lost data.
    await this.closeOrThrow('reopened');
    const flags = decodeOpenFlags(flagsLine, this.dialect);
    try {
      if (!flags) throw new TapeError('EINVAL', 'the open flags are not understood; send a number or O_ names');
      const { access, jobId } = flags;
      const caller: Caller = { ...this.caller, jobId, turn: this.turn.turn };
      if (flags.turn) return await this.turn.take(name, flags, caller).then(() => ok(0));
      const device = await this.host.open(name, flags, caller);
      const bufferFigures: Transfer['bufferFigures'] = () => device.bufferFigures?.();
      const counts = { bytesRead: 0, bytesWritten: 0, files: new WrittenFiles() };
      this.current = { device, transfer: { name, access, jobId, ...counts, bufferFigures } };
    } catch (error) {
      // A job asks for a turn at a file too, and goes on without one.
      const access = flags?.turn && hasCode(error, 'ENOTSUP') ? undefined : flags?.access;
      this.host.report({ type: 'refusal', name, access, error: toTapeError(error) });
      throw error;
    }
    this.writeRefused = false;
    this.host.report({ type: 'open', transfer: this.current.transfer });
    return ok(0);
  }

  private operationFor(number: number, extended = false): WireOperation | undefined {
    if (extended) return nameOf(EXTENDED_OPERATIONS, number);
    if (this.greeted) return nameOf(VERSION_1_OPERATIONS, number);
    // To st an unknown number is the same as a reset: ENOSYS, and the filemark that a write left owing is forgotten.
    const unknown = this.dialect.name === 'linux' ? 'reset' : undefined;
    return nameOf(this.dialect.operations, number) ?? unknown;
  }

  private async operate(operation: WireOperation | undefined, count: number): Promise<Reply> {
    const { device, transfer } = this.requireOpenDevice();
    if (!operation) {
      const dialect = this.greeted ? 'version 1' : this.dialect.name;
      throw new TapeError('EINVAL', `the ${dialect} dialect has no such operation`);
    }
    await performOperation(device, operation, count).catch((error: unknown) => {
      if (storesSomething(operation, transfer)) transfer.lastWriteError = toTapeError(error);
      throw error;
    });
    if (operation !== 'nop' && count !== 0) transfer.files.endFile();
    // GNU's client takes a negative answer for an error.
    return ok(Math.max(0, count));
  }

  private async readAhead(size: number, budget: number): Promise<Reply> {
    const { device, transfer } = this.requireOpenDevice();
    const boundedBudget = Math.min(budget, MAX_READ_AHEAD, size * MAX_RECORDS_AHEAD);
    const records = await device.readAhead(size, boundedBudget, this.allocate);
    transfer.bytesRead += totalBytes(records);
    for (const record of records) this.reply(ok(record.length, record));
    return ok(0);
  }
}
