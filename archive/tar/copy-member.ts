import type { Member } from './member.js';
import type { TarReader } from './reader.js';
import type { TarWriter } from './writer.js';

/** Copies the member that the reader stands at, with its headers as they are. */
export async function copyMember(member: Member, reader: TarReader, writer: TarWriter): Promise<void> {
  await writer.writeHeader(member, reader.headers);
  while (reader.data.left > 0) await writer.write([await reader.data.read()]);
  writer.padBlock();
}
