import type { OverlappedDevice } from '../../client/overlapped-device.js';
import { encodeOkLine } from '../../protocol/replies.js';
import type { Direction, Foresight } from './foresight.js';

/** tar looks at the first record of an archive, and opens it anew if it is compressed. */
const REQUESTS_BEFORE_STREAMING = 2;

/** A run of reads or of writes of one size, and the replies that have been sent ahead of it. */
export class RecordStream {
  /** The requests that have been answered and have not yet come. */
  answeredAhead = 0;
  private served = 0;
  private readonly head: Buffer;

  constructor(
    readonly direction: Direction,
    readonly recordSize: number,
    private readonly device: Pick<OverlappedDevice, 'peek' | 'roomAhead'>,
    private readonly foresight: Foresight,
  ) {
    this.head = encodeOkLine(recordSize);
  }

  get isUnderWay(): boolean {
    return this.served >= REQUESTS_BEFORE_STREAMING;
  }

  /** Whether the reply to a request says that a whole record has moved. */
  isWhole([head]: Uint8Array[]): boolean {
    return head !== undefined && this.head.equals(head);
  }

  /** Takes the record of a request that has been served. */
  noteServed(record: Buffer): void {
    const isSeen = this.direction === 'read' && this.answeredAhead > 0;
    if (!isSeen) this.foresight.pass(record);
    this.answeredAhead = Math.max(0, this.answeredAhead - 1);
    this.served++;
  }

  /** Gives replies to send now, so that at most `most` requests have been answered ahead. */
  answerAhead(most: number): Uint8Array[] {
    return this.direction === 'read' ? this.answerReads(most) : this.answerWrites(most);
  }

  private answerWrites(most: number): Uint8Array[] {
    const safe = Math.ceil(this.foresight.safeBytes / this.recordSize);
    const reserved = Math.floor(this.device.roomAhead() / this.recordSize);
    const count = Math.min(most, safe, reserved) - this.answeredAhead;
    if (count <= 0) return [];
    this.answeredAhead += count;
    return [Buffer.alloc(count * this.head.length, this.head)];
  }

  private answerReads(most: number): Uint8Array[] {
    const replies: Uint8Array[] = [];
    while (this.answeredAhead < most && this.foresight.safeBytes > 0) {
      const record = this.device.peek(this.recordSize, this.answeredAhead);
      // After a short record, tar may ask for another size.
      if (record?.length !== this.recordSize) break;
      this.foresight.pass(record);
      replies.push(this.head, record);
      this.answeredAhead++;
    }
    return replies;
  }
}
