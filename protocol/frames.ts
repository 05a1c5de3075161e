// What a session that can be resumed puts around its rmt bytes. docs/protocol.md is the specification.
import { TapeError } from '../shared/system/errors.js';

/** `end` says that no more data follows, and `goodbye` that the sender has given the session up. */
export type FrameKind = 'data' | 'end' | 'goodbye';

export interface FrameHead {
  kind: FrameKind;
  /** The bytes of data that follow. */
  length: number;
  /** The bytes of data that the sender has received in the whole session. */
  received: number;
}

interface FrameReceiver {
  head(head: FrameHead): void;
  /** A frame's data comes in pieces, as it arrives. */
  data(piece: Buffer): void;
}

const HEAD_BYTES = 13;
const LENGTH_AT = 1;
const RECEIVED_AT = 5;
const MOST_JOINED_BYTES = 1024;
const LOW_HALF = 2 ** 32;
const LETTERS: Record<FrameKind, number> = { data: 0x44, end: 0x45, goodbye: 0x47 };
const KINDS = new Map(Object.entries(LETTERS).map(([kind, letter]) => [letter, kind as FrameKind]));

/** The bytes to send, in order. Records are passed on, not copied. */
export function encodeFrame({ kind, length, received }: FrameHead, data: Uint8Array[] = []): Uint8Array[] {
  // One piece is cheaper to send than several, and a lock-step client feels that in every reply.
  const isJoined = length <= MOST_JOINED_BYTES;
  const head = Buffer.allocUnsafe(HEAD_BYTES + (isJoined ? length : 0));
  head[0] = LETTERS[kind];
  head.writeUInt32BE(length, LENGTH_AT);
  head.writeUInt32BE(Math.floor(received / LOW_HALF), RECEIVED_AT);
  head.writeUInt32BE(received % LOW_HALF, RECEIVED_AT + 4);
  if (!isJoined) return [head, ...data];
  let at = HEAD_BYTES;
  for (const part of data) {
    head.set(part, at);
    at += part.length;
  }
  return [head];
}

function decodeFrameHead(bytes: Buffer, at: number): FrameHead {
  const kind = KINDS.get(bytes.readUInt8(at));
  const length = bytes.readUInt32BE(at + LENGTH_AT);
  const received = bytes.readUInt32BE(at + RECEIVED_AT) * LOW_HALF + bytes.readUInt32BE(at + RECEIVED_AT + 4);
  if (kind === 'data' || (kind && length === 0)) return { kind, length, received };
  throw new TapeError('ERR_PROTOCOL', 'the link carried bytes that neither side has sent; check what lies between');
}

/** Decodes one connection. It keeps no chunk, and holds back no data. */
export class FrameDecoder {
  private readonly splitHead = Buffer.alloc(HEAD_BYTES);
  private splitHeadBytes = 0;
  private dataLeft = 0;

  constructor(private readonly receiver: FrameReceiver) {}

  /** Throws a TapeError at bytes that are no frame. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) at += this.dataLeft > 0 ? this.takeData(chunk, at) : this.takeHead(chunk, at);
  }

  private takeData(chunk: Buffer, at: number): number {
    const length = Math.min(this.dataLeft, chunk.length - at);
    this.dataLeft -= length;
    this.receiver.data(length === chunk.length ? chunk : chunk.subarray(at, at + length));
    return length;
  }

  private takeHead(chunk: Buffer, at: number): number {
    if (this.splitHeadBytes === 0 && chunk.length - at >= HEAD_BYTES) {
      this.begin(decodeFrameHead(chunk, at));
      return HEAD_BYTES;
    }
    const copied = chunk.copy(this.splitHead, this.splitHeadBytes, at);
    this.splitHeadBytes += copied;
    if (this.splitHeadBytes === HEAD_BYTES) {
      this.splitHeadBytes = 0;
      this.begin(decodeFrameHead(this.splitHead, 0));
    }
    return copied;
  }

  private begin(head: FrameHead): void {
    this.dataLeft = head.length;
    this.receiver.head(head);
  }
}
