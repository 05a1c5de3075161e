import { totalBytes } from '../../shared/system/buffers.js';
import { BLOCK, hasGoodChecksum, isZeroBlock } from './block.js';
import type { ByteInput } from './bytes.js';
import { startMemberHash, type MemberHash } from './member-hash.js';
import { confirmsSum, offsetOfTag, tagIn, tagOfHeader, type MemberPlace, type Tag } from './member-sums.js';
import type { Member } from './member.js';
import type { TarReader } from './reader.js';

/** `unverified` means that the header with the checksum is damaged, and `none` that no checksum was written. */
export type SumResult = 'right' | 'wrong' | 'unverified' | 'none';

const END_BLOCKS = 2 * BLOCK;

/** Sums the member that a reader has just returned, and compares that with the tag behind it. */
export class SumChecker {
  /** Where the member starts in the input. */
  readonly offset: number;
  readonly tag: Tag | undefined;
  private readonly hash: MemberHash;

  /** Call before any of the member's data is read. */
  constructor(
    member: Member,
    private readonly reader: TarReader,
    private readonly input: ByteInput,
  ) {
    const [firstHeader] = reader.headers;
    this.tag = firstHeader && tagOfHeader(firstHeader);
    this.offset = input.offset - totalBytes(reader.headers);
    this.hash = startMemberHash(this.tag?.kind ?? 'xxh64', member, reader.headers);
    reader.data.onData = (bytes) => this.hash.update(bytes);
  }

  /** Reads what is left of the member. */
  async finish(): Promise<{ result: SumResult; place: MemberPlace }> {
    const { data } = this.reader;
    while (data.left > 0) await data.read();
    data.onData = undefined;
    const place = { offset: this.offset, length: this.input.offset - this.offset, ...this.hash.finish() };
    if (!this.tag) return { result: 'none', place };
    await data.pass();
    return { result: await this.compareWithNextTag(this.tag, place.sum), place };
  }

  private async compareWithNextTag(ownTag: Tag, sum: string): Promise<SumResult> {
    const following = await this.input.peek(BLOCK);
    const isLast = following.length === BLOCK && isZeroBlock(following);
    const gap = isLast ? END_BLOCKS : 0;
    const block = (await this.input.peek(gap + BLOCK)).subarray(gap);
    const tag = tagIn(block);
    if (tag && confirmsSum(tag, sum)) return 'right';
    if (!hasGoodChecksum(block) || (isLast && !tag)) return 'unverified';
    // After members were appended or deleted, the next header is not the one that was written behind this member.
    const writtenAt = ownTag.offset + this.input.offset + gap - this.offset;
    return tag && offsetOfTag(tag, writtenAt) === writtenAt ? 'wrong' : 'none';
  }
}
