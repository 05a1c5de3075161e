// A backup's archive that is copied passes through unparsed, since parsing each header would halve the speed. Only the
// header of a new volume has to name the member that goes on there. So the latest bytes are kept, and that member is
// found in them by its tag.
import { hasCode } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { BLOCK, hasGoodChecksum } from '../tar/block.js';
import { ByteInput } from '../tar/bytes.js';
import { mayHaveTagAt, offsetOfTag, tagIn } from '../tar/member-sums.js';
import type { ArchiveFormat } from '../tar/member.js';
import { TarReader } from '../tar/reader.js';
import { spanOf, type DataSpan } from '../tar/writer.js';

/** Each time that bytes are let go, one header is parsed. */
const FORGOTTEN_AT_ONCE = 4 * MIB;

interface Chunk {
  offset: number;
  bytes: Buffer;
}

/** A file may itself contain a backup, whose tags do not fit their places here. */
function isHeaderAt(block: Buffer, offset: number): boolean {
  const tag = tagIn(block);
  return tag !== undefined && offsetOfTag(tag, offset) === offset && hasGoodChecksum(block);
}

export class PassingMembers {
  private chunks: Chunk[] = [];
  /** How many of the chunks have been handed out. The others were read ahead, to parse a long header. */
  private given = 0;
  /** The span of the last member whose header is no longer kept. */
  private earlier: DataSpan | undefined;

  /** `source` yields whole blocks, from the offset `end` of the archive on. */
  constructor(
    private readonly source: AsyncIterator<Buffer, unknown>,
    private end: number,
    private readonly format: ArchiveFormat,
  ) {}

  /** Returns undefined at the end. The bytes before `stored` will not be asked about again. */
  async next(stored: number): Promise<Buffer | undefined> {
    if (stored - (this.chunks[0]?.offset ?? stored) >= FORGOTTEN_AT_ONCE) await this.forgetBefore(stored);
    const chunk = this.chunks[this.given] ?? (await this.fetch());
    this.given++;
    return chunk?.bytes;
  }

  /** Resolves once the source has given its first bytes. */
  async prime(): Promise<void> {
    await this.fetch();
  }

  async spanBefore(offset: number): Promise<DataSpan | undefined> {
    for (let index = this.chunks.length - 1; index >= 0; index--) {
      const { offset: start, bytes } = this.chunks[index]!;
      for (let at = Math.min(bytes.length, offset - start) - BLOCK; at >= 0; at -= BLOCK) {
        if (mayHaveTagAt(bytes, at) && isHeaderAt(bytes.subarray(at, at + BLOCK), start + at)) {
          return this.parse(index, at);
        }
      }
    }
    return this.earlier;
  }

  private async forgetBefore(offset: number): Promise<void> {
    const count = this.chunks.findLastIndex((chunk) => chunk.offset <= offset);
    this.earlier = await this.spanBefore(this.chunks[count]!.offset);
    this.chunks = this.chunks.slice(count);
    this.given -= count;
  }

  private async fetch(): Promise<Chunk | undefined> {
    const next = await this.source.next();
    if (next.done) return undefined;
    const chunk = { offset: this.end, bytes: next.value };
    this.end += next.value.length;
    this.chunks.push(chunk);
    return chunk;
  }

  /** Returns undefined for the seal, and for headers that were copied with their damage. */
  private async parse(first: number, at: number): Promise<DataSpan | undefined> {
    let index = first;
    let isDamaged = false;
    const read = async (): Promise<Buffer> => {
      const chunk = isDamaged ? undefined : (this.chunks[index] ?? (await this.fetch()));
      const bytes = chunk?.bytes.subarray(index === first ? at : 0) ?? Buffer.alloc(0);
      index++;
      return bytes;
    };
    const input = new ByteInput({ read });
    const reader = new TarReader(input, {
      onDamage: () => {
        isDamaged = true;
      },
    });
    try {
      const member = await reader.next();
      return member && !isDamaged
        ? spanOf(member, this.format, this.chunks[first]!.offset + at + input.offset)
        : undefined;
    } catch (error) {
      if (hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) return undefined;
      throw error;
    }
  }
}
