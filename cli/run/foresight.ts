// What each program that only streams is sure to do next.
import { Lookahead } from '../../archive/tar/lookahead.js';
import type { Streamer } from '../../client/relay.js';

export type Direction = 'read' | 'write';

export interface Foresight {
  /** Takes each record, in order. */
  pass(record: Buffer): void;
  /** For how many more bytes a reply may be sent before its request. */
  readonly safeBytes: number;
}

/** cpio takes a reply that is left over for the answer to its close, and is content with it. */
const CPIO: Foresight = { pass: () => undefined, safeBytes: Infinity };

/** tar fails on a reply that is left over, so it gets replies only for requests that are sure to come. */
class TarForesight implements Foresight {
  private readonly lookahead = new Lookahead();

  constructor(private readonly direction: Direction) {}

  get safeBytes(): number {
    return this.isCompressing ? Infinity : this.lookahead.sureBytes;
  }

  pass(record: Buffer): void {
    if (!this.isCompressing) this.lookahead.pass(record);
  }

  /** The child of tar that writes a compressed archive ends without a close, and so reads no further reply. */
  private get isCompressing(): boolean {
    return this.direction === 'write' && this.lookahead.startsAsNoTar;
  }
}

export function foresightFor(streamer: Streamer, direction: Direction): Foresight {
  return streamer === 'cpio' ? CPIO : new TarForesight(direction);
}
