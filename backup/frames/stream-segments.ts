// A stream is a command's output. On the tape it is an archive of segments, and to all else it is one file.
import { createHash, type Hash } from 'node:crypto';
import type { ByteInput } from '../../archive/tar/bytes.js';
import { encodeHeader } from '../../archive/tar/encode-header.js';
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { padded } from '../../archive/tar/block.js';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import type { Entry } from '../records/entries.js';
import { joinedName, offsetInSegments, readCheckedSegment, TRAILER_BYTES } from './segments.js';

/** Works out a stream's size and checksums. */
export class StreamSummer {
  size = 0;
  private readonly xxh64 = new (xxhash().Xxh64)();
  private readonly sha256: Hash | undefined;

  constructor(withSha256: boolean) {
    this.sha256 = withSha256 ? createHash('sha256') : undefined;
  }

  update(bytes: Buffer): void {
    this.size += bytes.length;
    this.xxh64.update(bytes);
    this.sha256?.update(bytes);
  }

  /** `offset` is that of the first segment. The place reaches to the tag that confirms the last. */
  finish(offset: number): MemberPlace {
    const sum = hexOfXxh64(this.xxh64.digest());
    const length = padded(offsetInSegments(this.size - 1) + 1) + TRAILER_BYTES;
    return { offset, length, sum, xxh64: sum, ...(this.sha256 && { sha256: this.sha256.digest('hex') }) };
  }
}

function wholeMember(segment: Member, size: number): Member {
  return { ...segment, name: joinedName(segment), size, linkTarget: undefined };
}

/** Yields the stream as one tar member. Each segment is checked first, so that no wrong byte reaches a pipe. */
export async function* streamAsMember(
  segments: ByteInput,
  { size = 0 }: Entry,
  damaged: () => Error,
): AsyncGenerator<Buffer, undefined> {
  for (let done = 0; done < size;) {
    const segment = await readCheckedSegment(segments);
    if (!segment) throw damaged();
    if (done === 0) yield* encodeHeader(wholeMember(segment.member, size), 'gnu');
    done += segment.data.length;
    yield segment.data;
  }
}

/** Reads a stream without the catalog, up to its end blocks. Returns undefined unless all of it is there. */
export async function scanStream(segments: ByteInput): Promise<{ member: Member; place: MemberPlace } | undefined> {
  const { offset } = segments;
  const summer = new StreamSummer(false);
  for (let segment = await readCheckedSegment(segments); segment; segment = await readCheckedSegment(segments)) {
    summer.update(segment.data);
    if (segment.isLast) return { member: wholeMember(segment.member, summer.size), place: summer.finish(offset) };
  }
  return undefined;
}
