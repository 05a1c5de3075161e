import { afterBytes, firstBytes, totalBytes } from '../../shared/system/buffers.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Outgoing } from './buffer-pool.js';

/** A WebSocket delivers only whole messages, and even a link that keeps breaking must get some through. */
const RESENT_BYTES = 32 * KIB;

/** A range of the stream. */
export interface Segment {
  position: number;
  length: number;
  parts: Uint8Array[];
}

function split({ position, length, parts }: Segment, bytes: number): [Segment, Segment] {
  return [
    { position, length: bytes, parts: firstBytes(parts, bytes) },
    { position: position + bytes, length: length - bytes, parts: afterBytes(parts, bytes) },
  ];
}

/** The data that the peer has not confirmed. Refers to the sender's own buffers, and copies nothing. */
export class Outbox {
  /** The length of the whole stream so far. */
  total = 0;
  confirmed = 0;
  /** The bytes that wait for a connection. */
  unsentBytes = 0;
  private unsent: Segment[] = [];
  private readonly unconfirmed: (Segment & Outgoing)[] = [];

  get bytes(): number {
    return this.total - this.confirmed;
  }

  /** The position of the segment that `take` would return. */
  get nextPosition(): number | undefined {
    return this.unsent[0]?.position;
  }

  add({ parts, release }: Outgoing): void {
    const segment = { position: this.total, length: totalBytes(parts), parts, release };
    this.total += segment.length;
    this.unsentBytes += segment.length;
    this.unconfirmed.push(segment);
    this.unsent.push(segment);
  }

  /** Removes and returns the earliest unsent segment, cut to `maxBytes`. */
  take(maxBytes: number): Segment | undefined {
    const first = this.unsent.shift();
    if (!first) return undefined;
    const [taken, rest] = first.length > maxBytes ? split(first, maxBytes) : [first];
    if (rest) this.unsent.unshift(rest);
    this.unsentBytes -= taken.length;
    return taken;
  }

  /** Drops everything before `position`. Returns false if the peer cannot have received that much. */
  confirm(position: number): boolean {
    if (position > this.total) return false;
    if (position <= this.confirmed) return true;
    this.confirmed = position;
    while ((this.nextPosition ?? Infinity) < position) this.take(position - (this.nextPosition ?? 0));
    for (
      let [first] = this.unconfirmed;
      first && first.position + first.length <= position;
      [first] = this.unconfirmed
    ) {
      this.unconfirmed.shift();
      first.release?.();
    }
    return true;
  }

  /** Queues again what was in flight on a lost connection, ahead of any later data. */
  putBack(segments: Segment[]): void {
    const again = segments.flatMap((segment) => [...this.unconfirmedPortionsOf(segment)]);
    this.unsentBytes += again.reduce((sum, { length }) => sum + length, 0);
    this.unsent = [...again, ...this.unsent].sort((a, b) => a.position - b.position);
  }

  putBackAll(): void {
    this.unsent = [];
    this.unsentBytes = 0;
    this.putBack(this.unconfirmed);
  }

  clear(): void {
    this.confirm(this.total);
  }

  private *unconfirmedPortionsOf(segment: Segment): Generator<Segment> {
    let [, rest] = split(segment, Math.max(0, this.confirmed - segment.position));
    while (rest.length > 0) {
      const [portion, behind] = split(rest, Math.min(rest.length, RESENT_BYTES));
      yield portion;
      rest = behind;
    }
  }
}
