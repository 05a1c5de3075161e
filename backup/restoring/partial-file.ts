// Saves what is left of a large file that is damaged on the tape. A repair tool such as par2 can work with that.
import type { Reporter } from '../../archive/reporter.js';
import type { Destination } from '../../archive/restoring/destination.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { encodeHeader } from '../../archive/tar/encode-header.js';
import { bareMember, type Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { PlacedEntry } from '../records/entries.js';
import type { TapeArchive } from '../records/run.js';
import { ArchiveReader, isPerFileError } from '../tapes/archive-reader.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';

/** Damage leaves too little of a smaller file to be worth going back on the tape. */
const MIN_BYTES = MIB;

export function isWorthSaving({ length }: PlacedEntry): boolean {
  return length >= MIN_BYTES;
}

function readerOf(chunks: AsyncIterator<Buffer, undefined>): TarReader {
  const read = async (): Promise<Buffer> => (await chunks.next()).value ?? Buffer.alloc(0);
  return new TarReader(new ByteInput({ read }), { onDamage: () => undefined });
}

/** The data of a file without holes is the end of its member, so the index can replace a damaged header. */
async function* withNewHeader(
  tape: ArchiveReader,
  entry: PlacedEntry,
  size: number,
): AsyncGenerator<Buffer, undefined> {
  yield Buffer.concat(encodeHeader(bareMember('file', 'file', size), 'gnu'));
  yield* tape.readPartial({ offset: entry.offset + entry.length - size, length: size });
}

/** Returns whether anything was saved. The header is unverified, so the file is private to the restoring user. */
export async function savePartialFile(
  entry: PlacedEntry,
  name: string,
  {
    archive,
    finder,
    destination,
    reporter,
  }: { archive: TapeArchive; finder: VolumeFinder; destination: Destination; reporter: Reporter },
): Promise<boolean> {
  const tape = new ArchiveReader(finder, archive, reporter, true);
  const { size = 0, length } = entry;
  try {
    const reader = readerOf(length > size ? withNewHeader(tape, entry, size) : tape.readPartial(entry));
    const member: Member | undefined = await reader.next();
    if (member?.type !== 'file' || member.size !== size) return false;
    return await new Extractor({}, reporter, { asOurOwn: true, destination }).extract({ ...member, name }, reader);
  } catch (error) {
    if (!isPerFileError(error) && !hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) throw error;
    return false;
  } finally {
    await tape.stop();
  }
}
