// In a backup, each member has a checksum. It is known only once the member has been written, so it travels in the
// next header, in twelve bytes that every tar ignores. Those bytes are the header's tag.
import { createHash, type Hash } from 'node:crypto';
import { BLOCK, hasGoodChecksum, writeChecksum } from './block.js';
import type { Member } from './member.js';

const MARKER_AT = 500;
const MARKER = 0xa7;
const BLOCK_NUMBER_AT = 501;
const SUM_AT = 505;
/** In hexadecimal digits, of a SHA-256. The catalog keeps more of them than a tag has room for. */
const SUM_DIGITS = 24;
const TAGGED_DIGITS = 14;
/** A tag counts blocks in 32 bits, so its offset starts again after this many bytes. */
const OFFSET_RANGE = 2 ** 32 * BLOCK;

export interface Tag {
  /** Where this header lies in the archive, less any whole multiple of 2 TiB. */
  offset: number;
  /** The start of the checksum of the member before it. */
  sumBefore: string;
}

/** Where a member lies in its archive. The checksum covers its headers and data, but not the padding behind them. */
export interface MemberPlace {
  offset: number;
  length: number;
  sum: string;
}

export function startSum(): Hash {
  return createHash('sha256');
}

export function finishSum(hash: Hash): string {
  return hash.digest().toString('hex', 0, SUM_DIGITS / 2);
}

/** The tag of a block, whether or not the rest of it is sound. */
export function tagIn(block: Buffer): Tag | undefined {
  if (block.length < BLOCK || block[MARKER_AT] !== MARKER) return undefined;
  return { offset: block.readUInt32BE(BLOCK_NUMBER_AT) * BLOCK, sumBefore: block.toString('hex', SUM_AT, BLOCK) };
}

export function tagOfHeader(block: Buffer): Tag | undefined {
  const tag = tagIn(block);
  return tag && hasGoodChecksum(block) ? tag : undefined;
}

export function confirmsSum(tag: Tag, sum: string): boolean {
  return tag.sumBefore === sum.slice(0, TAGGED_DIGITS);
}

/** The first offset from `lowest` on that the tag can stand for. */
export function offsetOfTag(tag: Tag, lowest: number): number {
  return tag.offset + Math.ceil((lowest - tag.offset) / OFFSET_RANGE) * OFFSET_RANGE;
}

/** Sums the members of an archive that is being written, and tags their headers. */
export class MemberSummer {
  private open: { member: Member; offset: number; length: number; hash: Hash } | undefined;
  private lastSum = '0'.repeat(SUM_DIGITS);

  constructor(private readonly onSummed: (member: Member, place: MemberPlace) => void) {}

  /** `header` is the member's first block, and is about to be written at `offset`. */
  begin(member: Member, header: Buffer, offset: number): void {
    this.end();
    this.tag(header, offset);
    this.open = { member, offset, length: 0, hash: startSum() };
  }

  add(bytes: Buffer): void {
    if (!this.open) return;
    this.open.hash.update(bytes);
    this.open.length += bytes.length;
  }

  end(): void {
    if (!this.open) return;
    const { member, offset, length, hash } = this.open;
    this.open = undefined;
    this.lastSum = finishSum(hash);
    this.onSummed(member, { offset, length, sum: this.lastSum });
  }

  tag(header: Buffer, offset: number): void {
    header[MARKER_AT] = MARKER;
    header.writeUInt32BE((offset % OFFSET_RANGE) / BLOCK, BLOCK_NUMBER_AT);
    header.write(this.lastSum.slice(0, TAGGED_DIGITS), SUM_AT, 'hex');
    writeChecksum(header);
  }
}
