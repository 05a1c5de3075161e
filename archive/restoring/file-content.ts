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
      const bytes = await reader.data(length - done);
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
  const give = (bytes: Buffer): boolean | Promise<boolean> => take(bytes, (reached += bytes.length) - bytes.length);
  const fillTo = async (position: number): Promise<boolean> => {
    while (reached < position)
      if (!(await give((zeros ??= Buffer.alloc(256 * 1024)).subarray(0, position - reached)))) return false;
    return true;
  };
  return (
    (await eachPiece(reader, member, async (bytes, position) => (await fillTo(position)) && give(bytes))) &&
    fillTo(member.size)
  );
}
