import { totalBytes } from '../../shared/system/buffers.js';
import { KIB } from '../../shared/text/sizes.js';
import { BLOCK, padded } from './block.js';
import type { ByteSink } from './bytes.js';
import { encodeHeader, leadingDataSize, type PaxStyle } from './encode-header.js';
import type { MemberSummer } from './member-sums.js';
import { dataSize, type ArchiveFormat, type Member } from './member.js';
import { markAsOurs } from './volume-header.js';

/** Where a member's data lies in the archive. A volume that ends inside it says so in the next one's header. */
export interface DataSpan {
  name: string;
  start: number;
  length: number;
  /** The length of the file, which for a sparse one is more. */
  size: number;
  /** How much of the data is a sparse map. */
  mapLength: number;
}

/** `headersEnd` is the offset behind the member's headers, with any listing or sparse map. */
export function spanOf(member: Member, format: ArchiveFormat, headersEnd: number, style?: PaxStyle): DataSpan {
  const leading = leadingDataSize(member, format, style);
  const length = leading + dataSize(member);
  return {
    name: member.name,
    start: headersEnd - padded(leading),
    length,
    size: Math.max(member.size, length),
    mapLength: member.extents ? leading : 0,
  };
}

export interface Sealing {
  summer: MemberSummer;
  /** Called once the last member is summed. Returns the seal, which goes behind the end blocks, where no tar looks. */
  seal(): Buffer;
}

export interface WriterHooks {
  onSpan?: ((span: DataSpan) => void) | undefined;
  /** Adds a checksum to each member, and a seal to the archive. */
  sealing?: Sealing | undefined;
  /** Marks the archive as one whose later volumes carry stamps. */
  stamped?: boolean;
  style?: PaxStyle | undefined;
  /** How much is gathered before it goes to the sink, in whole blocks. */
  bufferBytes?: number | undefined;
}

/** Lays out headers and data in blocks. It waits only when its buffer is full, which keeps small files cheap. */
export class TarWriter {
  private readonly buffer: Buffer;
  private filled = 0;
  private flushed = 0;
  private hasMember = false;
  private readonly summer: MemberSummer | undefined;

  constructor(
    private readonly sink: ByteSink,
    readonly format: ArchiveFormat,
    private readonly hooks: WriterHooks = {},
  ) {
    this.buffer = Buffer.allocUnsafeSlow(hooks.bufferBytes ?? 256 * KIB);
    this.summer = hooks.sealing?.summer;
  }

  get offset(): number {
    return this.flushed + this.filled;
  }

  /** Throws `ERR_FORMAT` if the format cannot represent the member. */
  headerFor(member: Member): Buffer[] {
    // Only an extended header tells tarcat that volumes are in pax, and makes GNU tar show the label before it.
    const mustShowFormat = !this.hasMember && (this.offset > 0 || this.hooks.onSpan !== undefined);
    return encodeHeader(member, this.format, mustShowFormat, this.hooks.style);
  }

  /** `parts` come from `headerFor`, or from the archive that the member is copied from. */
  writeHeader(member: Member, parts: Buffer[]): Promise<void> {
    this.hasMember = true;
    this.hooks.onSpan?.(spanOf(member, this.format, this.offset + totalBytes(parts), this.hooks.style));
    const summing = this.summer?.begin(member, parts, this.offset);
    return summing ? summing.then(() => this.put(parts)) : this.put(parts);
  }

  /** Writes a member's data, or bytes that belong to no member. */
  async write(parts: Buffer[]): Promise<void> {
    for (const part of parts) await this.summer?.addData(part);
    await this.put(parts);
  }

  private async put(parts: Buffer[]): Promise<void> {
    for (const part of parts) {
      for (let at = 0; at < part.length;) {
        if (this.filled === this.buffer.length) await this.flush();
        const copied = part.copy(this.buffer, this.filled, at);
        this.filled += copied;
        at += copied;
      }
    }
  }

  /** Writes `length` bytes that `produce` puts straight into the buffer. `produce` returns how many it put there. */
  async fill(length: number, produce: (buffer: Buffer, at: number, most: number) => number): Promise<void> {
    while (length > 0) {
      if (this.filled === this.buffer.length) await this.flush();
      const count = produce(this.buffer, this.filled, Math.min(length, this.buffer.length - this.filled));
      const summing = this.summer?.addData(this.buffer.subarray(this.filled, this.filled + count));
      if (summing) await summing;
      this.filled += count;
      length -= count;
    }
  }

  writeZeros(length: number): Promise<void> {
    return this.fill(length, (buffer, at, most) => {
      buffer.fill(0, at, at + most);
      return most;
    });
  }

  /** The buffer's size is a whole number of blocks, so the padding always fits. */
  padBlock(): void {
    const end = padded(this.filled);
    this.buffer.fill(0, this.filled, end);
    this.filled = end;
  }

  /** Writes the two end blocks, and zeros up to a multiple of `unit`. */
  async finish(unit = BLOCK): Promise<void> {
    this.summer?.end();
    const seal = this.hooks.sealing?.seal();
    await this.writeZeros(2 * BLOCK);
    await this.flush();
    if (seal) {
      this.summer?.tag(seal, this.offset);
      await this.write([seal]);
    }
    await this.writeZeros(Math.ceil(this.offset / unit) * unit - this.offset);
    await this.flush();
    await this.sink.finish();
  }

  /** Stores what has been written, without end blocks, so that no reader takes it for a whole archive. */
  async breakOff(): Promise<void> {
    this.padBlock();
    await this.flush();
    await this.sink.finish();
  }

  private async flush(): Promise<void> {
    if (this.filled === 0) return;
    const bytes = this.buffer.subarray(0, this.filled);
    if (this.hooks.stamped && this.flushed === 0) markAsOurs(bytes);
    await this.sink.write(bytes);
    this.flushed += this.filled;
    this.filled = 0;
  }
}
