// A BulkDevice that behaves as a remote one does, with its faults and its delays under a test's control.
import { endOfTape } from '../../dist/shared/device/device.js';
import { totalBytes } from '../../dist/shared/system/buffers.js';
import { TapeError } from '../../dist/shared/system/errors.js';
import { cycle } from './pace.js';

/** Ours takes nothing behind a refused record. A stock server runs whatever it has been sent. */
export const OUR_SERVER = { name: 'our server', pipelined: true, goesOn: false };
export const STOCK_IN_STEP = { name: 'a stock server in lock-step', pipelined: false, goesOn: true };
export const STOCK_PIPELINED = { name: 'a pipelined stock server', pipelined: true, goesOn: true };
export const SERVERS = [OUR_SERVER, STOCK_IN_STEP, STOCK_PIPELINED];

/** What can happen to one write. `code` is what the writer is to make of it. */
export const NO_SPACE = { name: 'ENOSPC', code: 'ENOSPC' };
export const IO_ERROR = { name: 'EIO', code: 'EIO' };
export const SHORT_WRITE = { name: 'a short write', code: 'ENOSPC' };
export const LOST_LINK = { name: 'a lost link', code: 'ECONNRESET' };
export const FAULTS = [NO_SPACE, IO_ERROR, SHORT_WRITE, LOST_LINK];

const DEFAULT_SCRIPT = {
  server: OUR_SERVER,
  /** Awaited before each call is run. See pace.js. */
  pace: () => undefined,
  /** By the number of the write, counted from 0. Each strikes once, so a later write would be taken. */
  faults: {},
  /** The number of the call, of any kind, at which the link is lost. */
  linkLostAt: Infinity,
  /** The most records that each `readAhead` gives, in turn. */
  aheadCounts: [Infinity],
  /** Returns the size of a reservation, from the room that the medium really has. */
  reserves: (room) => room,
  /** The code with which `close` fails. */
  closeFails: undefined,
};

/**
 * Calls are run in order, each only when its answer is due. A record's memory is thus read as late as it may be, and
 * a caller that uses it again too early damages the medium.
 */
export class ScriptedDevice {
  /** The names of the calls that have been made, answered or not. */
  calls = [];
  /** The most `writeMany` and `readAhead` calls that have waited for an answer at one time. */
  mostFlights = 0;
  /** Bytes that `writeMany` has been given and has not answered for. */
  bytesInFlight = 0;
  /** Bytes that the medium has taken, and the count up to which it has reserved room. */
  bytesTaken = 0;
  reservedUpTo = 0;
  #script;
  #nextAheadCount;
  #lastAnswer = Promise.resolve();
  #flights = 0;
  #writes = 0;
  #refused = false;
  #linkLost = false;
  #closed = false;

  constructor(medium, script = {}) {
    this.medium = medium;
    this.#script = { ...DEFAULT_SCRIPT, ...script };
    this.#nextAheadCount = cycle(this.#script.aheadCounts);
  }

  get pipelined() {
    return this.#script.server.pipelined;
  }

  get closes() {
    return this.calls.filter((name) => name === 'close').length;
  }

  write(record) {
    return this.#call('write', () => this.#write(record));
  }

  async writeMany(records) {
    const bytes = totalBytes(records);
    this.bytesInFlight += bytes;
    try {
      return await this.#flight('writeMany', () => this.#writeMany(records));
    } finally {
      this.bytesInFlight -= bytes;
    }
  }

  reserveRoom(wanted) {
    return this.#call('reserveRoom', () => {
      const room = this.#refused ? 0 : Math.min(wanted, this.#script.reserves(this.medium.room));
      this.reservedUpTo = this.bytesTaken + room;
      return room;
    });
  }

  read(size) {
    return this.#motion('read', () => this.medium.read(size));
  }

  readAhead(size, budget) {
    return this.#flight('readAhead', () => {
      const most = this.#nextAheadCount();
      const records = [];
      let bytes = 0;
      while (records.length < most && bytes < budget && this.medium.hasRecordFor(size)) {
        const record = this.medium.read(size);
        records.push(record);
        bytes += record.length;
      }
      return records;
    });
  }

  unread(records, bytes) {
    return this.#motion('unread', () => this.medium.unread(records, bytes));
  }

  operate(operation, count) {
    return this.#motion(operation, () => this.medium.operate(operation, count));
  }

  seek(offset, whence) {
    return this.#motion('seek', () => this.medium.seek(offset, whence));
  }

  status() {
    return this.#call('status', () => this.medium.status());
  }

  tell() {
    return this.#call('tell', () => this.medium.head);
  }

  tapeName() {
    return this.#call('tapeName', () => undefined);
  }

  close() {
    return this.#call('close', () => {
      this.#closed = true;
      if (this.#script.closeFails) throw new TapeError(this.#script.closeFails, 'the close failed');
    });
  }

  #call(name, work) {
    const number = this.calls.length;
    this.calls.push(name);
    const answer = this.#lastAnswer.then(async () => {
      await this.#script.pace();
      if (number >= this.#script.linkLostAt) this.#linkLost = true;
      if (this.#linkLost) throw new TapeError(LOST_LINK.code, 'the link is lost');
      if (this.#closed) throw new TapeError('EBADF', 'the device is closed');
      return work();
    });
    this.#lastAnswer = answer.catch(() => undefined);
    return answer;
  }

  async #flight(name, work) {
    this.#flights++;
    this.mostFlights = Math.max(this.mostFlights, this.#flights);
    try {
      return await this.#call(name, work);
    } finally {
      this.#flights--;
    }
  }

  /** A reservation holds only for the place where it was given. */
  #motion(name, work) {
    return this.#call(name, () => {
      this.reservedUpTo = 0;
      return work();
    });
  }

  #write(record) {
    const fault = this.#script.faults[this.#writes];
    this.#writes++;
    this.#refused = true;
    if (fault === LOST_LINK) this.#linkLost = true;
    if (fault && fault !== SHORT_WRITE) throw new TapeError(fault.code, `the write met ${fault.name}`);
    const length = fault === SHORT_WRITE ? Math.floor(record.length / 2) : record.length;
    const taken = this.medium.write(record.subarray(0, length));
    this.bytesTaken += taken;
    this.#refused = taken < record.length;
    return taken;
  }

  #writeMany(records) {
    const { pipelined, goesOn } = this.#script.server;
    if (this.#refused && !goesOn) {
      return { stored: 0, error: new TapeError('ECANCELED', 'an earlier write was refused') };
    }
    const outcome = this.#writeUntilRefused(records);
    if (!pipelined || !goesOn) return outcome;
    for (const record of records.slice(outcome.stored + 1)) {
      if (this.#linkLost) break;
      const { stored, partial } = this.#writeUntilRefused([record]);
      if (stored > 0 || partial > 0) outcome.gap = true;
    }
    return outcome;
  }

  #writeUntilRefused(records) {
    for (const [stored, record] of records.entries()) {
      try {
        const taken = this.#write(record);
        if (taken < record.length) return { stored, partial: taken, error: endOfTape() };
      } catch (error) {
        return { stored, error };
      }
    }
    return { stored: records.length };
  }
}

/** What a call came to, in a form that can be compared: `{ value }` or `{ code }`. */
export function answerOf(promise) {
  return promise.then(
    (value) => ({ value }),
    (error) => {
      // Anything else is a slip in the code or in the test, and must not pass for a refusal.
      if (!(error instanceof TapeError)) throw error;
      return { code: error.code };
    },
  );
}
