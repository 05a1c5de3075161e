import type { Whence } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { encodeName } from '../shared/text/names.js';
import { PROBE_NAME } from './extensions.js';

/** A request, with the numbers as they stand on the wire: a dialect gives them their meaning. */
export type Request =
  | { kind: 'open'; name: string; flags: string }
  | { kind: 'close' }
  | { kind: 'read'; size: number }
  | { kind: 'write'; data: Uint8Array; chained?: boolean }
  | { kind: 'seek'; offset: number; whence: Whence }
  | { kind: 'tell' }
  | { kind: 'seek-block'; block: number }
  | { kind: 'operation'; number: number; count: number; extended?: boolean }
  | { kind: 'hello' }
  | { kind: 'status' }
  | { kind: 'status-field'; letter: string }
  | { kind: 'version'; letter: 'V' | 'v' }
  | { kind: 'login'; token: string }
  | { kind: 'probe' }
  | { kind: 'read-ahead'; size: number; budget: number }
  | { kind: 'unread'; records: number; bytes: number }
  | { kind: 'promise'; wanted: number }
  | { kind: 'timing' }
  | { kind: 'tape-name' }
  | { kind: 'tape-id'; offered?: string | undefined }
  | { kind: 'health' }
  | { kind: 'buffer' }
  | { kind: 'changer'; json: Uint8Array };

/** The two points on which servers disagree about syntax. GNU rmt needs both set; ours takes either form. */
export interface RequestStyle {
  whenceFirst?: boolean;
  newlineAfterStatus?: boolean;
}

/** The longest line, and so the longest name, that we send or take. */
export const MAX_NAME_BYTES = 4096;
export const WHENCES: readonly Whence[] = ['start', 'current', 'end'];
export const WHENCE_WORDS = ['SET', 'CUR', 'END'];

function checkedLine(text: string): string {
  if (/[\n\0]/.test(text)) throw new TapeError('EINVAL', 'rmt cannot carry a newline or a NUL in a name; rename it');
  if (encodeName(text).length <= MAX_NAME_BYTES) return text;
  throw new TapeError('ENAMETOOLONG', `a name has at most ${MAX_NAME_BYTES} bytes; use a shorter one`);
}

type RequestsByKind = { [One in Request as One['kind']]: One };
type Texts = { [Kind in keyof RequestsByKind]: (request: RequestsByKind[Kind], style: RequestStyle) => string };

const TEXTS: Texts = {
  open: ({ name, flags }) => `O${checkedLine(name)}\n${checkedLine(flags)}\n`,
  close: () => 'C\n',
  read: ({ size }) => `R${size}\n`,
  write: ({ chained, data }) => `${chained ? 'w' : 'W'}${data.length}\n`,
  seek({ offset, whence }, { whenceFirst }) {
    const number = WHENCES.indexOf(whence);
    // A word cannot be mistaken for an offset.
    return whenceFirst ? `L${WHENCE_WORDS[number]}\n${offset}\n` : `L${offset}\n${number}\n`;
  },
  tell: () => 'L0\n10\n',
  'seek-block': ({ block }) => `L${block}\n11\n`,
  operation: ({ extended, number, count }) => `${extended ? 'i' : 'I'}${number}\n${count}\n`,
  hello: () => 'I-1\n0\n',
  status: (_request, { newlineAfterStatus }) => (newlineAfterStatus ? 'S\n' : 'S'),
  'status-field': ({ letter }) => `s${letter}`,
  version: ({ letter }) => `${letter}\n`,
  login: ({ token }) => `T${checkedLine(token)}\n`,
  probe: () => `O${PROBE_NAME}\n0 O_RDONLY\n`,
  'read-ahead': ({ size, budget }) => `r${size}\n${budget}\n`,
  unread: ({ records, bytes }) => `u${records}\n${bytes}\n`,
  promise: ({ wanted }) => `p${wanted}\n`,
  'tape-name': () => 'n\n',
  'tape-id': ({ offered = '' }) => `d${checkedLine(offered)}\n`,
  timing: () => 't\n',
  health: () => 'h\n',
  buffer: () => 'b\n',
  changer: ({ json }) => `c${json.length}\n`,
};

function requestText<Kind extends keyof Texts>(kind: Kind, request: RequestsByKind[Kind], style: RequestStyle): string {
  return TEXTS[kind](request, style);
}

let lastWriteHeader = { length: 0, chained: false, bytes: Buffer.from('W0\n') };

/** Records come in long runs of one size, so their header is cached. */
function writeHeader(request: RequestsByKind['write']): Buffer {
  const { length } = request.data;
  const chained = request.chained === true;
  if (lastWriteHeader.length !== length || lastWriteHeader.chained !== chained) {
    lastWriteHeader = { length, chained, bytes: Buffer.from(requestText('write', request, {})) };
  }
  return lastWriteHeader.bytes;
}

/** The bytes to send, in order. A record is passed on, not copied. */
export function encodeRequest(request: Request, style: RequestStyle = {}): Uint8Array[] {
  if (request.kind === 'write') return [writeHeader(request), request.data];
  const header = encodeName(requestText(request.kind, request, style));
  return request.kind === 'changer' ? [header, request.json] : [header];
}
