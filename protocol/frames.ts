// The frames on each connection of a resumable session. docs/protocol.md is the specification.
import { MIB } from '../shared/text/sizes.js';
import { encodeWithHeader, type HeaderFormat } from './framing.js';

/** With several connections, nothing is sent further than this beyond what the peer has received in order. */
export const MAX_AHEAD = 48 * MIB;

/**
 * `end`: no data lies beyond the frame's position. `goodbye`: the sender has abandoned the session. `dropped`: the
 * sender has dropped another connection, whose number takes the place of the position.
 */
export type FrameKind = 'data' | 'end' | 'goodbye' | 'dropped';

export interface FrameHeader {
  kind: FrameKind;
  /** The sender cannot take data as fast as it comes. */
  isBusy: boolean;
  /** The sender has more data than the network takes. */
  isBackedUp: boolean;
  /** The bytes of data that follow. */
  length: number;
  /** Where those bytes lie in the sender's stream. */
  position: number;
  /** How much of the peer's stream the sender has, with no gap. */
  received: number;
  /** The bytes of data that the sender has received on this connection. */
  arrived: number;
}

const AT = { flags: 1, length: 2, position: 6, received: 14, arrived: 22 };
const BUSY = 1;
const BACKED_UP = 2;
const LOW_HALF = 2 ** 32;
const LETTERS: Record<FrameKind, number> = { data: 0x44, end: 0x45, goodbye: 0x47, dropped: 0x58 };
const KINDS = new Map(Object.entries(LETTERS).map(([kind, letter]) => [letter, kind as FrameKind]));

function writeCount(target: Buffer, count: number, at: number): void {
  target.writeUInt32BE(Math.floor(count / LOW_HALF), at);
  target.writeUInt32BE(count % LOW_HALF, at + 4);
}

function readCount(source: Buffer, at: number): number {
  return source.readUInt32BE(at) * LOW_HALF + source.readUInt32BE(at + 4);
}

export const FRAME_FORMAT: HeaderFormat<FrameHeader> = {
  bytes: 30,
  write(header, target) {
    target[0] = LETTERS[header.kind];
    target[AT.flags] = (header.isBusy ? BUSY : 0) | (header.isBackedUp ? BACKED_UP : 0);
    target.writeUInt32BE(header.length, AT.length);
    writeCount(target, header.position, AT.position);
    writeCount(target, header.received, AT.received);
    writeCount(target, header.arrived, AT.arrived);
  },
  read(source, at) {
    const kind = KINDS.get(source.readUInt8(at));
    const flags = source.readUInt8(at + AT.flags);
    const length = source.readUInt32BE(at + AT.length);
    if (!kind || flags > (BUSY | BACKED_UP) || (kind !== 'data' && length > 0)) return undefined;
    return {
      kind,
      isBusy: (flags & BUSY) !== 0,
      isBackedUp: (flags & BACKED_UP) !== 0,
      length,
      position: readCount(source, at + AT.position),
      received: readCount(source, at + AT.received),
      arrived: readCount(source, at + AT.arrived),
    };
  },
};

/** A goodbye frame for a connection that is made only to send it. */
export function encodeGoodbye(): Uint8Array[] {
  const counts = { length: 0, position: 0, received: 0, arrived: 0 };
  return encodeWithHeader(FRAME_FORMAT, { kind: 'goodbye', isBusy: false, isBackedUp: false, ...counts }, []);
}
