import { KIB } from '../../shared/text/sizes.js';
import type { Reporter } from '../reporter.js';
import type { Extent, Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';

const ZEROS_AT_ONCE = 256 * KIB;

function extentsOf({ extents, size }: Member): Extent[] {
  return extents ?? [{ offset: 0, length: size }];
}

/** Passes each chunk of a member's data to `take`, with its offset in the file, for as long as that returns true. */
export async function eachChunk(
  reader: TarReader,
  member: Member,
  take: (bytes: Buffer, position: number) => boolean,
): Promise<boolean> {
  for (const { offset, length } of extentsOf(member)) {
    for (let done = 0; done < length;) {
      const bytes = await reader.data.read(length - done);
      if (!take(bytes, offset + done)) return false;
      done += bytes.length;
    }
  }
  return true;
}

let zeros: Buffer | undefined;

/** Yields the zeros of a hole, in chunks that the caller must not change. */
export async function* zerosFor(length: number, reporter: Reporter): AsyncGenerator<Buffer, void> {
  for (let done = 0; done < length; done += ZEROS_AT_ONCE) {
    await reporter.yieldIfDue();
    zeros ??= Buffer.alloc(ZEROS_AT_ONCE);
    yield zeros.subarray(0, length - done);
  }
}

/** Yields the content of a member's file, with zeros for its holes. */
export async function* contentOf(reader: TarReader, member: Member, reporter: Reporter): AsyncGenerator<Buffer, void> {
  let reached = 0;
  for (const { offset, length } of extentsOf(member)) {
    yield* zerosFor(offset - reached, reporter);
    reached = Math.max(reached, offset);
    while (reached < offset + length) {
      const bytes = await reader.data.read(offset + length - reached);
      reached += bytes.length;
      yield bytes;
    }
  }
  yield* zerosFor(member.size - reached, reporter);
}
