import type { Whence } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { encodeName } from '../shared/text/names.js';
import { PROBE_NAME } from './extensions.js';

/** One request, with the numbers as they stand on the wire: a dialect gives them their meaning. */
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
  | { kind: 'tape-name' };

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
  throw new TapeError('ENAMETOOLONG', `a name holds at most ${MAX_NAME_BYTES} bytes; use a shorter one`);
}

function requestText(request: Request, style: RequestStyle): string {
  switch (request.kind) {
    case 'open':
      return `O${checkedLine(request.name)}\n${checkedLine(request.flags)}\n`;
    case 'close':
      return 'C\n';
    case 'read':
      return `R${request.size}\n`;
    case 'write':
      return `${request.chained ? 'w' : 'W'}${request.data.length}\n`;
    case 'seek': {
      const whence = WHENCES.indexOf(request.whence);
      // A word cannot be mistaken for an offset.
      return style.whenceFirst ? `L${WHENCE_WORDS[whence]}\n${request.offset}\n` : `L${request.offset}\n${whence}\n`;
    }
    case 'tell':
      return 'L0\n10\n';
    case 'seek-block':
      return `L${request.block}\n11\n`;
    case 'operation':
      return `${request.extended ? 'i' : 'I'}${request.number}\n${request.count}\n`;
    case 'hello':
      return 'I-1\n0\n';
    case 'status':
      return style.newlineAfterStatus ? 'S\n' : 'S';
    case 'status-field':
      return `s${request.letter}`;
    case 'version':
      return `${request.letter}\n`;
    case 'login':
      return `T${checkedLine(request.token)}\n`;
    case 'probe':
      return `O${PROBE_NAME}\n0 O_RDONLY\n`;
    case 'read-ahead':
      return `r${request.size}\n${request.budget}\n`;
    case 'unread':
      return `u${request.records}\n${request.bytes}\n`;
    case 'promise':
      return `p${request.wanted}\n`;
    case 'tape-name':
      return 'n\n';
    case 'timing':
      return 't\n';
  }
}

/** The bytes to send, in order. A record is passed on, not copied. */
export function encodeRequest(request: Request, style: RequestStyle = {}): Uint8Array[] {
  const head = encodeName(requestText(request, style));
  return request.kind === 'write' ? [head, request.data] : [head];
}
