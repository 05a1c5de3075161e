// In a backup, each member has a checksum. It is known only once the member has been written, so it travels in the
// next header, in twelve bytes that every tar ignores. Those bytes are the header's tag.
import { totalBytes } from '../../shared/system/buffers.js';
import { BLOCK, hasGoodChecksum, writeChecksum } from './block.js';
import { ContentHash } from './content-hash.js';
import { startMemberHash, type MemberHash, type MemberSums, type SumKind } from './member-hash.js';
import type { Member } from './member.js';

const MARKER_AT = 500;
const MARKER = 0xa8;
const FORMAT_2_MARKER = 0xa7;
const KINDS_BY_MARKER: Partial<Record<number, SumKind>> = { [FORMAT_2_MARKER]: 'sha256', [MARKER]: 'xxh64' };
const BLOCK_NUMBER_AT = 501;
const SUM_AT = 505;
/** The hexadecimal digits of a checksum that fit in a tag. The catalog keeps more. */
const TAGGED_DIGITS = 14;
/** A tag counts blocks in 32 bits, so its offset starts again after this many bytes. */
const OFFSET_RANGE = 2 ** 32 * BLOCK;

export interface Tag {
  kind: SumKind;
  /** Where this header lies in the archive, less any whole multiple of 2 TiB. */
  offset: number;
  /** The start of the checksum of the member before it. */
  sumBefore: string;
}

/** Where a member lies in its archive, without the padding behind it. */
export interface MemberPlace extends MemberSums {
  offset: number;
  length: number;
}

/** The tag of a block, whether or not the rest of it is intact. */
export function tagIn(block: Buffer): Tag | undefined {
  const kind = block.length < BLOCK ? undefined : KINDS_BY_MARKER[block.readUInt8(MARKER_AT)];
  return (
    kind && {
      kind,
      offset: block.readUInt32BE(BLOCK_NUMBER_AT) * BLOCK,
      sumBefore: block.toString('hex', SUM_AT, BLOCK),
    }
  );
}

/** Rules most blocks out without making a view of them. */
export function mayHaveTagAt(bytes: Buffer, at: number): boolean {
  const marker = bytes[at + MARKER_AT];
  return marker === MARKER || marker === FORMAT_2_MARKER;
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

interface OpenMember {
  member: Member;
  offset: number;
  length: number;
  hash: MemberHash;
  content: ContentHash | undefined;
}

/**
 * Sums the members of an archive that is being written, and tags their headers. Await any promise that a method
 * returns.
 */
export class MemberSummer {
  private open: OpenMember | undefined;
  private lastSum = '0'.repeat(TAGGED_DIGITS);

  constructor(
    private readonly onSummed: (member: Member, place: MemberPlace) => void,
    private readonly withSha256 = false,
  ) {}

  /** The member's `headers` are about to be written at `offset`. */
  begin(member: Member, headers: Buffer[], offset: number): Promise<void> | undefined {
    this.end();
    if (headers[0]) this.tag(headers[0], offset);
    const hash = startMemberHash('xxh64', member, headers);
    const content = ContentHash.of(member, this.withSha256);
    this.open = { member, offset, length: totalBytes(headers), hash, content };
    return content?.update(Buffer.alloc(0));
  }

  addData(bytes: Buffer): Promise<void> | undefined {
    if (!this.open) return undefined;
    this.open.hash.update(bytes);
    this.open.length += bytes.length;
    return this.open.content?.update(bytes);
  }

  end(): void {
    if (!this.open) return;
    const { member, offset, length, hash, content } = this.open;
    this.open = undefined;
    const place = { offset, length, ...hash.finish(), ...content?.finish() };
    this.lastSum = place.sum;
    this.onSummed(member, place);
  }

  tag(header: Buffer, offset: number): void {
    header[MARKER_AT] = MARKER;
    header.writeUInt32BE((offset % OFFSET_RANGE) / BLOCK, BLOCK_NUMBER_AT);
    header.write(this.lastSum.slice(0, TAGGED_DIGITS), SUM_AT, 'hex');
    writeChecksum(header);
  }
}
