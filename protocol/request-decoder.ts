import { MAX_RECORD_BYTES } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { decodeName } from '../shared/text/names.js';
import { ByteQueue } from './byte-queue.js';
import { PROBE_NAME } from './extensions.js';
import { MAX_NAME_BYTES, WHENCE_WORDS, WHENCES, type Request } from './requests.js';

/** A request that is framed well but cannot be obeyed. The stream goes on after it. */
export interface InvalidRequest {
  kind: 'invalid';
  reason: string;
}

const STOCK_LINES: Record<string, number> = { O: 2, C: 1, R: 1, W: 1, L: 2, I: 2, i: 2, S: 0, s: 0, V: 1, v: 1, T: 1 };
const EXTENDED_LINES: Record<string, number> = { ...STOCK_LINES, w: 1, r: 2, u: 2, p: 1, t: 1, n: 1 };

const lineTooLong = (): TapeError =>
  new TapeError('ENAMETOOLONG', `a request line holds at most ${MAX_NAME_BYTES} bytes`);

function invalid(reason: string): InvalidRequest {
  return { kind: 'invalid', reason };
}

/** NaN unless the line is a whole number that fits. */
function integer(line: string): number {
  const value = /^ *[-+]?\d+ *$/.test(line) ? Number(line) + 0 : NaN;
  return Number.isSafeInteger(value) ? value : NaN;
}

function isRecordSize(size: number): boolean {
  return size >= 0 && size <= MAX_RECORD_BYTES;
}

/** Serves both argument orders. That works because stock clients seek only to multiples of 512. */
function seekRequest(first: string, second: string): Request | InvalidRequest {
  const [a, b] = [integer(first), integer(second)];
  const named = WHENCES[WHENCE_WORDS.indexOf(first.replace(/^SEEK_/, ''))];
  if (named && !Number.isNaN(b)) return { kind: 'seek', offset: b, whence: named };
  if (Number.isNaN(a) || Number.isNaN(b)) return invalid('a seek takes an offset below 2^53 and a whence');
  if (b === 10) return { kind: 'tell' };
  if (b === 11) return { kind: 'seek-block', block: a };
  const whenceFirst = WHENCES[a] !== undefined && (WHENCES[b] === undefined || b === 0);
  const whence = WHENCES[whenceFirst ? a : b];
  return whence ? { kind: 'seek', offset: whenceFirst ? b : a, whence } : invalid('whence must be 0, 1 or 2');
}

function openRequest(name: string, flags: string): Request | InvalidRequest {
  if (name === PROBE_NAME) return { kind: 'probe' };
  // A browser's "OPTIONS / HTTP/1.1" begins like an open.
  if (/ HTTP\/\d\.\d\r$/.test(name)) throw new TapeError('EINVAL', 'this port speaks rmt, not HTTP');
  if (name.includes('\0')) return invalid('a name cannot hold a NUL');
  return { kind: 'open', name: decodeName(Buffer.from(name, 'latin1')), flags };
}

function requestFromLines(letter: string, first = '', second = ''): Request | InvalidRequest {
  const [a, b] = [integer(first), integer(second)];
  switch (letter) {
    case 'O':
      return openRequest(first, second);
    case 'C':
      return { kind: 'close' };
    case 'R':
      return isRecordSize(a) ? { kind: 'read', size: a } : invalid(`a read takes 0 to ${MAX_RECORD_BYTES} bytes`);
    case 'L':
      return seekRequest(first, second);
    case 'I':
    case 'i':
      if (letter === 'I' && a === -1) return { kind: 'hello' };
      if (Number.isNaN(a) || (b | 0) !== b) return invalid('an operation takes a number and a 32-bit count');
      return { kind: 'operation', number: a, count: b, ...(letter === 'i' && { extended: true }) };
    case 'S':
      return { kind: 'status' };
    case 'T':
      return { kind: 'login', token: decodeName(Buffer.from(first, 'latin1')) };
    case 'r':
      return isRecordSize(a) && b >= 0 ? { kind: 'read-ahead', size: a, budget: b } : invalid('bad read-ahead sizes');
    case 'u':
      return a >= 0 && b >= 0 ? { kind: 'unread', records: a, bytes: b } : invalid('bad counts to take back');
    case 'p':
      return a >= 0 ? { kind: 'promise', wanted: a } : invalid('bad size to promise');
    case 'n':
      return { kind: 'tape-name' };
    case 't':
      return { kind: 'timing' };
    default:
      return { kind: 'version', letter: letter as 'V' | 'v' };
  }
}

/** The server's half of the codec: push bytes in, pull requests out. */
export class RequestDecoder {
  private readonly bytes = new ByteQueue();
  private lineCounts = STOCK_LINES;
  private letter = '';
  private lines: string[] = [];
  private newlineAllowed = false;
  private failure: Error | undefined;

  /** About how much memory the undecoded input holds. Stop reading when it is more than you can spare. */
  get backlog(): number {
    return this.bytes.weight;
  }

  /** True when the input so far ends inside a request. */
  get midRequest(): boolean {
    return this.letter !== '';
  }

  /** Records may be views of `chunk`, so it must not change afterwards. */
  push(chunk: Buffer): void {
    if (!this.failure) this.bytes.push(chunk);
  }

  /** Says that no record given out so far is in use any more, so that its memory may be used again. */
  recycle(): void {
    this.bytes.recycle();
  }

  /** The next request, or undefined until more input comes. Broken framing throws a TapeError, now and ever after. */
  next(): Request | InvalidRequest | undefined {
    if (this.failure) throw this.failure;
    try {
      const request = this.decode();
      if (!request) return undefined;
      this.newlineAllowed = this.letter === 'S';
      this.letter = '';
      this.lines = [];
      if (request.kind === 'probe') this.lineCounts = EXTENDED_LINES;
      return request;
    } catch (error) {
      throw (this.failure = error as Error);
    }
  }

  private decode(): Request | InvalidRequest | undefined {
    if (!this.letter && !this.takeLetter()) return undefined;
    const { letter, lines } = this;
    while (lines.length < this.lineCounts[letter]!) {
      const line = this.bytes.line(MAX_NAME_BYTES, lineTooLong);
      if (line === undefined) return undefined;
      lines.push(line);
    }
    if (letter === 'W' || letter === 'w') return this.takeRecord();
    if (letter !== 's') return requestFromLines(letter, lines[0], lines[1]);
    const field = this.bytes.byte();
    return field === undefined ? undefined : { kind: 'status-field', letter: String.fromCharCode(field) };
  }

  private takeLetter(): boolean {
    let byte = this.bytes.byte();
    if (byte === 0x0a && this.newlineAllowed) {
      this.newlineAllowed = false;
      byte = this.bytes.byte();
    }
    if (byte === undefined) return false;
    const letter = String.fromCharCode(byte);
    if (this.lineCounts[letter] === undefined) {
      throw new TapeError('EINVAL', `byte 0x${byte.toString(16).padStart(2, '0')} starts no rmt request`);
    }
    this.letter = letter;
    return true;
  }

  private takeRecord(): Request | undefined {
    const size = integer(this.lines[0]!);
    // Without a usable size there is no telling where the next request starts.
    if (!isRecordSize(size))
      throw new TapeError('EINVAL', `a write takes 0 to ${MAX_RECORD_BYTES} bytes; use smaller records`);
    const data = this.bytes.payload(size);
    if (!data) return undefined;
    return this.letter === 'w' ? { kind: 'write', data, chained: true } : { kind: 'write', data };
  }
}
