// Records that are kept for a round trip outlive the quick collections, and then cost a full one for every few dozen
// megabytes. So a device reads into memory that is lent to it, and that is used again once the peer has confirmed it.
import { totalBytes } from '../../shared/system/buffers.js';

const IDLE_MS = 5000;

/** What is sent, and kept until the peer has it. */
export interface Kept {
  parts: Uint8Array[];
  /** Says that nothing will read the parts any more. */
  release?: (() => void) | undefined;
}

/** The limits on memory count what was sent, so that must not be far less than the memory behind it. */
function fillsHalf(bytes: number, memory: Buffer): boolean {
  return 2 * bytes >= memory.length;
}

/** Each link has its own, so that a peer that confirms too early can see no other's data. */
export class Lender {
  private spare: Buffer[] = [];
  private loan: Buffer | undefined;
  private idle: NodeJS.Timeout | undefined;

  /** As `Link.lend`. An earlier loan that was never sent is left to the collector. */
  lend(bytes: number): Buffer {
    const spare = this.spare.pop();
    const fits = spare && spare.length >= bytes && fillsHalf(bytes, spare);
    this.loan = fits ? spare : Buffer.allocUnsafeSlow(bytes);
    return this.loan.subarray(0, bytes);
  }

  /** Call for all that is sent. A heartbeat may come between a loan and the reply that lies in it. */
  keep(parts: Uint8Array[]): Kept {
    const { loan } = this;
    if (!loan || !parts.some(({ buffer }) => buffer === loan.buffer)) return { parts };
    this.loan = undefined;
    if (!fillsHalf(totalBytes(parts), loan)) return { parts: [Buffer.concat(parts)] };
    return { parts, release: () => this.takeBack(loan) };
  }

  dropSpare(): void {
    this.spare = [];
    clearTimeout(this.idle);
    this.idle = undefined;
  }

  private takeBack(loan: Buffer): void {
    this.spare.push(loan);
    this.idle = this.idle?.refresh() ?? setTimeout(() => this.dropSpare(), IDLE_MS).unref();
  }
}
