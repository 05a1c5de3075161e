import { TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { BLOCK, padded } from './block.js';
import type { ByteInput } from './bytes.js';
import type { Member } from './member.js';

/** Less than this is read faster than a seek is answered. */
const WORTH_A_SEEK = 16 * MIB;
const NO_MAP = -1;

/** The member whose data is being read. The next volume must continue it. */
export interface OpenMember {
  name: string;
  /** Bytes of the member's data that are still to come. */
  left: number;
  done: number;
  size: number;
  /** Up to the first block after a sparse map, writers disagree on the numbers. */
  inMap: boolean;
}

/** The data of a reader's current member. */
export class MemberData {
  /** Called with the bytes of this member that `read` and `takeBuffered` return. */
  onData: ((bytes: Buffer) => void) | undefined;
  private name = '';
  private size = 0;
  /** Offsets in the archive. */
  private start = 0;
  private end = 0;
  private mapEnd = NO_MAP;

  constructor(private readonly input: ByteInput) {}

  /** The bytes that are still to be read. */
  get left(): number {
    return Math.max(0, this.end - this.input.offset);
  }

  get openMember(): OpenMember | undefined {
    const { name, size, left } = this;
    const { offset } = this.input;
    return left > 0 ? { name, left, done: offset - this.start, size, inMap: offset <= this.mapEnd } : undefined;
  }

  /** Returns the next chunk, of at most `most` bytes, or an empty buffer at the end. */
  async read(most = Infinity): Promise<Buffer> {
    const wanted = Math.min(most, this.left);
    const needsNoWait = wanted === 0 || this.input.buffered > 0;
    const bytes = needsNoWait ? this.input.takeBuffered(wanted) : await this.input.some(wanted);
    if (wanted > 0 && bytes.length === 0) throw this.cutShort();
    this.onData?.(bytes);
    return bytes;
  }

  /** Returns all the remaining data, if it is buffered. */
  takeBuffered(): Buffer | undefined {
    if (this.left > this.input.buffered) return undefined;
    const bytes = this.input.takeBuffered(this.left);
    this.onData?.(bytes);
    return bytes;
  }

  /** Declares the next `stored` bytes of the input to be this member's. */
  begin({ name, size, continuedAt = 0 }: Member, stored: number): void {
    this.name = name;
    this.size = continuedAt + size;
    this.start = this.input.offset;
    this.end = this.start + stored;
    this.mapEnd = NO_MAP;
    this.onData = undefined;
  }

  /** A sparse map may lie at the start of the data, so a volume may end inside it. */
  beginMap(fileSize: number): void {
    this.size = fileSize;
    this.mapEnd = Infinity;
  }

  endMap(): void {
    this.mapEnd = this.input.offset;
  }

  /** Skips the remaining data and its padding if they are buffered, and returns whether it did. */
  passBuffered(): boolean {
    if (this.leftWithPadding > this.input.buffered) return false;
    this.input.takeBuffered(this.leftWithPadding);
    return true;
  }

  async pass(): Promise<void> {
    // The last block is read, since a seek would succeed past the end of a file.
    if (this.left > WORTH_A_SEEK) await this.input.jump(this.left - BLOCK);
    while (this.leftWithPadding > 0) {
      const bytes = await this.input.some(this.leftWithPadding);
      if (bytes.length === 0) throw this.cutShort();
    }
  }

  /** The error for an input that has ended too early. */
  cutShort(): TapeError {
    const where = this.left > 0 ? `inside ${this.name}` : 'before its end blocks';
    return new TapeError(
      'ERR_TRUNCATED',
      `the archive is cut short at byte ${this.input.offset}, ${where}; if it goes on in another volume, read it with -M`,
    );
  }

  private get leftWithPadding(): number {
    return Math.max(0, padded(this.end) - this.input.offset);
  }
}
