// What follows each request's letter, and what it means.
import { TAPE_ID } from '../shared/device/backup-label.js';
import { MAX_RECORD_BYTES } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { decodeName } from '../shared/text/names.js';
import type { ByteQueue } from './byte-queue.js';
import { MAX_CHANGER_REQUEST_BYTES } from './changer-requests.js';
import { PROBE_NAME } from './extensions.js';
import { WHENCE_WORDS, WHENCES, type Request } from './requests.js';

/** A request that is framed well but cannot be obeyed. The stream goes on after it. */
export interface InvalidRequest {
  kind: 'invalid';
  reason: string;
}

type Parsed = Request | InvalidRequest;

export interface RequestSyntax {
  lines: number;
  /** A line that the request lacks is passed as ''. Returns undefined until the payload, if any, is complete. */
  parse(first: string, second: string, following: ByteQueue): Parsed | undefined;
}

/** In the place of a whence, these numbers turn a seek into a request about a tape's blocks. */
const TELL_BLOCK = 10;
const SEEK_BLOCK = 11;
const HELLO_OPERATION = -1;

function invalid(reason: string): InvalidRequest {
  return { kind: 'invalid', reason };
}

/** Returns NaN unless the line is a safe integer. */
function integer(line: string): number {
  // Adding 0 turns -0 into 0.
  const value = /^ *[-+]?\d+ *$/.test(line) ? Number(line) + 0 : NaN;
  return Number.isSafeInteger(value) ? value : NaN;
}

function isRecordSize(size: number): boolean {
  return size >= 0 && size <= MAX_RECORD_BYTES;
}

function nameIn(line: string): string {
  return decodeName(Buffer.from(line, 'latin1'));
}

function parseOpen(name: string, flags: string): Parsed {
  if (name === PROBE_NAME) return { kind: 'probe' };
  // A browser's "OPTIONS / HTTP/1.1" begins like an open.
  if (/ HTTP\/\d\.\d\r$/.test(name)) throw new TapeError('EINVAL', 'this port speaks rmt, not HTTP');
  if (name.includes('\0')) return invalid('a name cannot contain a NUL');
  return { kind: 'open', name: nameIn(name), flags };
}

function parseRead(sizeLine: string): Parsed {
  const size = integer(sizeLine);
  return isRecordSize(size) ? { kind: 'read', size } : invalid(`a read takes 0 to ${MAX_RECORD_BYTES} bytes`);
}

function takeRecord(sizeLine: string, following: ByteQueue): Buffer | undefined {
  const size = integer(sizeLine);
  if (isRecordSize(size)) return following.payload(size);
  // Without a usable size, the start of the next request is unknown.
  throw new TapeError('EINVAL', `a write takes 0 to ${MAX_RECORD_BYTES} bytes; use smaller records`);
}

function parseWrite(sizeLine: string, _second: string, following: ByteQueue): Parsed | undefined {
  const data = takeRecord(sizeLine, following);
  return data && { kind: 'write', data };
}

function parseChainedWrite(sizeLine: string, _second: string, following: ByteQueue): Parsed | undefined {
  const data = takeRecord(sizeLine, following);
  return data && { kind: 'write', data, chained: true };
}

/** Serves both argument orders. That works because stock clients seek only to multiples of 512. */
function parseSeek(firstLine: string, secondLine: string): Parsed {
  const first = integer(firstLine);
  const second = integer(secondLine);
  const named = WHENCES[WHENCE_WORDS.indexOf(firstLine.replace(/^SEEK_/, ''))];
  if (named && !Number.isNaN(second)) return { kind: 'seek', offset: second, whence: named };
  if (Number.isNaN(first) || Number.isNaN(second)) return invalid('a seek takes an offset below 2^53 and a whence');
  if (second === TELL_BLOCK) return { kind: 'tell' };
  if (second === SEEK_BLOCK) return { kind: 'seek-block', block: first };
  const whenceFirst = WHENCES[first] !== undefined && (WHENCES[second] === undefined || second === 0);
  const whence = WHENCES[whenceFirst ? first : second];
  if (!whence) return invalid('whence must be 0, 1 or 2');
  return { kind: 'seek', offset: whenceFirst ? second : first, whence };
}

function parseOperation(numberLine: string, countLine: string): Parsed {
  const number = integer(numberLine);
  const count = integer(countLine);
  if (Number.isNaN(number) || (count | 0) !== count) return invalid('an operation takes a number and a 32-bit count');
  return { kind: 'operation', number, count };
}

function parseOperationOrHello(numberLine: string, countLine: string): Parsed {
  return integer(numberLine) === HELLO_OPERATION ? { kind: 'hello' } : parseOperation(numberLine, countLine);
}

function parseExtendedOperation(numberLine: string, countLine: string): Parsed {
  const request = parseOperation(numberLine, countLine);
  return request.kind === 'operation' ? { ...request, extended: true } : request;
}

function parseStatusField(_first: string, _second: string, following: ByteQueue): Parsed | undefined {
  const field = following.byte();
  return field === undefined ? undefined : { kind: 'status-field', letter: String.fromCharCode(field) };
}

function parseReadAhead(sizeLine: string, budgetLine: string): Parsed {
  const size = integer(sizeLine);
  const budget = integer(budgetLine);
  return isRecordSize(size) && budget >= 0 ? { kind: 'read-ahead', size, budget } : invalid('bad read-ahead sizes');
}

function parseUnread(recordsLine: string, bytesLine: string): Parsed {
  const records = integer(recordsLine);
  const bytes = integer(bytesLine);
  return records >= 0 && bytes >= 0 ? { kind: 'unread', records, bytes } : invalid('bad counts to take back');
}

function parsePromise(wantedLine: string): Parsed {
  const wanted = integer(wantedLine);
  return wanted >= 0 ? { kind: 'promise', wanted } : invalid('bad size to promise');
}

function parseTapeId(offered: string): Parsed {
  if (offered === '') return { kind: 'tape-id' };
  return TAPE_ID.test(offered) ? { kind: 'tape-id', offered } : invalid("a tape's id has 24 hexadecimal digits");
}

function parseChangerRequest(sizeLine: string, _second: string, following: ByteQueue): Parsed | undefined {
  const size = integer(sizeLine);
  const isUsable = size >= 0 && size <= MAX_CHANGER_REQUEST_BYTES;
  if (!isUsable) throw new TapeError('EINVAL', `a changer's request takes at most ${MAX_CHANGER_REQUEST_BYTES} bytes`);
  const json = following.payload(size);
  return json && { kind: 'changer', json };
}

export const STOCK_REQUESTS: Readonly<Record<string, RequestSyntax>> = {
  O: { lines: 2, parse: parseOpen },
  C: { lines: 1, parse: () => ({ kind: 'close' }) },
  R: { lines: 1, parse: parseRead },
  W: { lines: 1, parse: parseWrite },
  L: { lines: 2, parse: parseSeek },
  I: { lines: 2, parse: parseOperationOrHello },
  i: { lines: 2, parse: parseExtendedOperation },
  S: { lines: 0, parse: () => ({ kind: 'status' }) },
  s: { lines: 0, parse: parseStatusField },
  V: { lines: 1, parse: () => ({ kind: 'version', letter: 'V' }) },
  v: { lines: 1, parse: () => ({ kind: 'version', letter: 'v' }) },
  T: { lines: 1, parse: (token) => ({ kind: 'login', token: nameIn(token) }) },
};

/** What a client may send once it has probed. */
export const EXTENDED_REQUESTS: Readonly<Record<string, RequestSyntax>> = {
  ...STOCK_REQUESTS,
  w: { lines: 1, parse: parseChainedWrite },
  r: { lines: 2, parse: parseReadAhead },
  u: { lines: 2, parse: parseUnread },
  p: { lines: 1, parse: parsePromise },
  t: { lines: 1, parse: () => ({ kind: 'timing' }) },
  n: { lines: 1, parse: () => ({ kind: 'tape-name' }) },
  d: { lines: 1, parse: parseTapeId },
  h: { lines: 1, parse: () => ({ kind: 'health' }) },
  b: { lines: 1, parse: () => ({ kind: 'buffer' }) },
  c: { lines: 1, parse: parseChangerRequest },
};
