// A tar header states its member's size, so bytes of unknown length are stored as a row of equal members: segments.
// `tar -xO` joins them again. Their headers are one block each, so the place of any byte can be worked out.
import { BLOCK, hasGoodChecksum, isZeroBlock, LINK, padded, readText } from '../../archive/tar/block.js';
import type { ByteInput } from '../../archive/tar/bytes.js';
import { decodeHeader } from '../../archive/tar/decode-header.js';
import { startMemberHash } from '../../archive/tar/member-hash.js';
import { confirmsSum, offsetOfTag, tagIn } from '../../archive/tar/member-sums.js';
import { bareMember, type Member } from '../../archive/tar/member.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { PRIVATE_FILE } from '../../shared/system/private-file.js';
import { KIB, MIB, TIB } from '../../shared/text/sizes.js';

/** After an unreadable record, a reader finds its place again only at a header. So each usual record has one. */
export const SEGMENT_STRIDE = 64 * KIB;
export const SEGMENT_BYTES = SEGMENT_STRIDE - BLOCK;
/** The end blocks, and the seal's header, whose tag confirms the last segment. */
export const TRAILER_BYTES = 3 * BLOCK;

/** A record from further away is more likely a stray, and following it would skip good ones. */
const MAX_SHIFT = MIB;
const NUMBER_DIGITS = 11;
const KINDS = ['encrypted', 'compressed', 'stream'] as const;

/** What the joined segments are. Each header says so in its link name, which an ordinary file's leaves empty. */
export type SegmentKind = (typeof KINDS)[number];

const linkNameOf = (kind: SegmentKind): string => `tapewire ${kind}`;

export function segmentKindOf(header: Buffer): SegmentKind | undefined {
  const linkName = header.length < BLOCK ? '' : readText(header, LINK);
  return KINDS.find((kind) => linkName === linkNameOf(kind));
}

/** Returns the name of the joined segments. */
export function joinedName({ name }: Member): string {
  return name.slice(0, -NUMBER_DIGITS - 1);
}

/** Returns where a byte of the joined segments lies, counted from the first segment's header. */
export function offsetInSegments(position: number): number {
  return position + (Math.floor(position / SEGMENT_BYTES) + 1) * BLOCK;
}

/** Returns the member of the joined segments. Spread it, to set an owner or a time. */
export function joinedMember(name: string): Member {
  return { ...bareMember(name, 'file'), mode: PRIVATE_FILE };
}

/** The archive must be in GNU's format. */
export class SegmentWriter {
  private readonly buffer = Buffer.allocUnsafeSlow(SEGMENT_BYTES);
  private filled = 0;
  private count = 0;

  constructor(
    private readonly tar: TarWriter,
    private readonly kind: SegmentKind,
    private readonly whole: Member,
  ) {}

  async write(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length;) {
      const copied = bytes.copy(this.buffer, this.filled, at);
      at += copied;
      this.filled += copied;
      if (this.filled === SEGMENT_BYTES) await this.flush();
    }
  }

  /** Writes the last segment. */
  async finish(): Promise<void> {
    if (this.filled > 0) await this.flush();
  }

  /** Begins a member that has no end. Without one, a stock tar would take the segments so far for the whole. */
  markAsFailed(): Promise<void> {
    return this.writeHeader('FAILED', TIB);
  }

  private writeHeader(suffix: string, size: number): Promise<void> {
    const member = { ...this.whole, name: `${this.whole.name}.${suffix}`, size, linkTarget: linkNameOf(this.kind) };
    return this.tar.writeHeader(member, this.tar.headerFor(member));
  }

  private async flush(): Promise<void> {
    this.count++;
    await this.writeHeader(String(this.count).padStart(NUMBER_DIGITS, '0'), this.filled);
    await this.tar.write([this.buffer.subarray(0, this.filled)]);
    this.tar.padBlock();
    this.filled = 0;
  }
}

/** Returns undefined unless the block is a segment's header, and intact. */
export function decodeSegmentHeader(header: Buffer): Member | undefined {
  const member = segmentKindOf(header) && hasGoodChecksum(header) ? decodeHeader(header) : undefined;
  return member && member.size <= SEGMENT_BYTES ? member : undefined;
}

/**
 * Returns the offset of a record in an archive of segments. That is not the assumed one if a copy of the tape has
 * dropped or doubled records. Only a block where a header is due is trusted, since data may look like one.
 */
export function placeOfRecord(record: Buffer, assumed: number): number {
  const at = (SEGMENT_STRIDE + BLOCK - (assumed % SEGMENT_STRIDE)) % SEGMENT_STRIDE;
  const header = record.subarray(at, at + BLOCK);
  const tag = tagIn(header);
  const place = tag ? offsetOfTag(tag, assumed + at - MAX_SHIFT) - at : assumed;
  return place !== assumed && place <= assumed + MAX_SHIFT && decodeSegmentHeader(header) ? place : assumed;
}

export interface CheckedSegment {
  member: Member;
  data: Buffer;
  isLast: boolean;
}

/** Reads one segment. Returns undefined unless the tag behind it confirms its checksum. */
export async function readCheckedSegment(input: ByteInput): Promise<CheckedSegment | undefined> {
  const header = await input.exactly(BLOCK);
  const member = decodeSegmentHeader(header);
  if (!member) return undefined;
  const data = (await input.exactly(padded(member.size))).subarray(0, member.size);
  const hash = startMemberHash('xxh64', member, [header]);
  hash.update(data);
  const next = await input.peek(BLOCK);
  const isLast = isZeroBlock(next);
  const tag = tagIn(isLast ? (await input.peek(TRAILER_BYTES)).subarray(TRAILER_BYTES - BLOCK) : next);
  return tag && confirmsSum(tag, hash.finish().sum) ? { member, data, isLast } : undefined;
}
