// The checksums of a file's content that its member's checksum does not yield: SHA-256, and those of a sparse file.
import { createHash, type Hash } from 'node:crypto';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { hexOfXxh64, xxhash, type Xxh64 } from '../../shared/system/xxhash.js';
import { GIB, MIB } from '../../shared/text/sizes.js';
import type { MemberSums } from './member-hash.js';
import { dataSize, type Extent, type Member } from './member.js';

/** Holes past both limits would take far longer to sum than their file takes to store. lastlog can have a terabyte. */
const MAX_HOLE_BYTES = 4 * GIB;
const MAX_HOLES_TO_DATA = 16;

let zeros: Buffer | undefined;

export class ContentHash {
  private readonly xxh64: Xxh64 | undefined;
  private readonly sha256: Hash | undefined;
  private readonly extents: Extent[];
  private next = 0;
  private position = 0;

  private constructor(
    private readonly member: Member,
    withSha256: boolean,
  ) {
    this.xxh64 = member.extents && new (xxhash().Xxh64)();
    this.sha256 = withSha256 ? createHash('sha256') : undefined;
    this.extents = member.extents ?? [{ offset: 0, length: member.size }];
  }

  /** Returns undefined if there is nothing to add to the member's own checksum. */
  static of(member: Member, withSha256: boolean): ContentHash | undefined {
    if (member.type !== 'file' || !(withSha256 || member.extents)) return undefined;
    const stored = dataSize(member);
    const isTooHollow = member.size - stored > Math.max(MAX_HOLE_BYTES, MAX_HOLES_TO_DATA * stored);
    return isTooHollow ? undefined : new ContentHash(member, withSha256);
  }

  /** Takes the member's data, and sums the holes up to the next. Call it with no data first. */
  async update(data: Buffer): Promise<void> {
    let rest = data;
    for (let extent = this.extents[this.next]; extent; extent = this.extents[this.next]) {
      await this.addZerosUpTo(extent.offset);
      const end = extent.offset + extent.length;
      const chunk = rest.subarray(0, end - this.position);
      this.add(chunk);
      rest = rest.subarray(chunk.length);
      if (this.position < end) return;
      this.next++;
    }
    await this.addZerosUpTo(this.member.size);
  }

  finish(): Omit<MemberSums, 'sum'> {
    const { xxh64, sha256 } = this;
    return { ...(xxh64 && { xxh64: hexOfXxh64(xxh64.digest()) }), ...(sha256 && { sha256: sha256.digest('hex') }) };
  }

  private add(bytes: Buffer): void {
    this.xxh64?.update(bytes);
    this.sha256?.update(bytes);
    this.position += bytes.length;
  }

  private async addZerosUpTo(end: number): Promise<void> {
    while (this.position < end) {
      zeros ??= Buffer.alloc(MIB);
      this.add(zeros.subarray(0, end - this.position));
      if (this.position < end) await yieldToOthers();
    }
  }
}
