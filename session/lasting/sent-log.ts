import { afterBytes, firstBytes, totalBytes } from '../../shared/system/buffers.js';
import type { Kept } from './lender.js';

interface Entry extends Kept {
  /** The position of its first byte, and of the byte behind its last. */
  start: number;
  end: number;
}

/** What has been sent and not yet confirmed. It refers to the sender's own buffers, and copies nothing. */
export class SentLog {
  private entries: (Entry | undefined)[] = [];
  /** The index of the oldest entry. Those before it have been dropped. */
  private oldest = 0;
  private sent = 0;
  private confirmed = 0;

  get bytes(): number {
    return this.sent - this.confirmed;
  }

  get confirmedBytes(): number {
    return this.confirmed;
  }

  /** Gives the parts' length. */
  add({ parts, release }: Kept): number {
    const length = totalBytes(parts);
    this.entries.push({ parts, release, start: this.sent, end: this.sent + length });
    this.sent += length;
    return length;
  }

  /** Drops all before `position`. Gives false if the peer cannot have received just that much. */
  confirm(position: number): boolean {
    if (position < this.confirmed || position > this.sent) return false;
    this.confirmed = position;
    while ((this.entries[this.oldest]?.end ?? Infinity) <= position) {
      this.entries[this.oldest]?.release?.();
      this.entries[this.oldest] = undefined;
      this.oldest++;
    }
    if (this.oldest > 0 && this.oldest * 2 >= this.entries.length) {
      this.entries = this.entries.slice(this.oldest);
      this.oldest = 0;
    }
    return true;
  }

  /** All that is unconfirmed, in portions of at most `size` bytes. */
  *unconfirmed(size: number): Generator<Uint8Array[]> {
    for (const entry of this.entries) {
      let rest = entry ? afterBytes(entry.parts, Math.max(0, this.confirmed - entry.start)) : [];
      while (rest.length > 0) {
        yield firstBytes(rest, size);
        rest = afterBytes(rest, size);
      }
    }
  }

  clear(): void {
    this.confirm(this.sent);
  }
}
