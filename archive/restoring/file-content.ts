import { dataSize, type Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';

/** Hands each piece of a member's data to `take`, with its place in the file, for as long as that returns true. */
export async function eachPiece(
  reader: TarReader,
  member: Member,
  take: (bytes: Buffer, position: number) => boolean | Promise<boolean>,
): Promise<boolean> {
  for (const { offset, length } of member.extents ?? [{ offset: 0, length: dataSize(member) }]) {
    for (let done = 0; done < length;) {
      const bytes = await reader.data.read(length - done);
      const more = take(bytes, offset + done);
      if (more !== true && !(await more)) return false;
      done += bytes.length;
    }
  }
  return true;
}

let zeros: Buffer | undefined;

/** As `eachPiece`, with holes given as zeros. */
export async function eachByte(
  reader: TarReader,
  member: Member,
  take: (bytes: Buffer, position: number) => boolean | Promise<boolean>,
): Promise<boolean> {
  let reached = 0;
  const give = (bytes: Buffer): boolean | Promise<boolean> => {
    const position = reached;
    reached += bytes.length;
    return take(bytes, position);
  };
  const giveZerosUpTo = async (position: number): Promise<boolean> => {
    while (reached < position) {
      zeros ??= Buffer.alloc(256 * 1024);
      const wantsMore = await give(zeros.subarray(0, position - reached));
      if (!wantsMore) return false;
    }
    return true;
  };
  const giveAfterHole = async (bytes: Buffer, position: number): Promise<boolean> =>
    (await giveZerosUpTo(position)) && give(bytes);
  const tookAllData = await eachPiece(reader, member, giveAfterHole);
  return tookAllData && giveZerosUpTo(member.size);
}
