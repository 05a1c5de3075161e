// Records that are kept for a round trip survive the minor garbage collections, and then cost a major one every few
// dozen megabytes. So a device reads into pooled buffers, which are reused once the peer has confirmed them.
import { totalBytes } from '../../shared/system/buffers.js';

const IDLE_MS = 5000;

/** Data to send, which is kept until the peer has confirmed it. */
export interface Outgoing {
  parts: Uint8Array[];
  /** Called when nothing will read the parts any more. */
  release?: (() => void) | undefined;
}

/** The memory limits count the bytes sent, so those must not be far fewer than the buffer that they pin. */
function fillsHalf(bytes: number, memory: Buffer): boolean {
  return 2 * bytes >= memory.length;
}

/** Each link has its own pool, so that a peer that confirms too early cannot see another peer's data. */
export class BufferPool {
  private spare: Buffer[] = [];
  private current: Buffer | undefined;
  private idle: NodeJS.Timeout | undefined;

  /** As `Link.allocate`. An earlier buffer that was never sent is left to the garbage collector. */
  allocate(bytes: number): Buffer {
    const spare = this.spare.pop();
    const fits = spare && spare.length >= bytes && fillsHalf(bytes, spare);
    this.current = fits ? spare : Buffer.allocUnsafeSlow(bytes);
    return this.current.subarray(0, bytes);
  }

  /** Call for everything that is sent. A heartbeat may come between `allocate` and the reply that uses the buffer. */
  keep(parts: Uint8Array[]): Outgoing {
    const { current } = this;
    if (!current || !parts.some(({ buffer }) => buffer === current.buffer)) return { parts };
    this.current = undefined;
    if (!fillsHalf(totalBytes(parts), current)) return { parts: [Buffer.concat(parts)] };
    return { parts, release: () => this.takeBack(current) };
  }

  dropSpare(): void {
    this.spare = [];
    clearTimeout(this.idle);
    this.idle = undefined;
  }

  private takeBack(current: Buffer): void {
    this.spare.push(current);
    this.idle = this.idle?.refresh() ?? setTimeout(() => this.dropSpare(), IDLE_MS).unref();
  }
}
