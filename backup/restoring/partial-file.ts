// Saves what is left of a large file that is damaged on the tape. A repair tool such as par2 can work with that.
import type { Reporter } from '../../archive/reporter.js';
import type { Destination } from '../../archive/restoring/destination.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { inputFrom } from '../../archive/tar/bytes.js';
import { encodeHeader } from '../../archive/tar/encode-header.js';
import { bareMember, type Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { offsetInSegments, SEGMENT_BYTES } from '../frames/segments.js';
import type { PlacedEntry } from '../records/entries.js';
import type { Part } from '../records/run.js';
import { ArchiveReader } from '../tapes/archive-reader.js';
import { isPerFileError } from '../tapes/volumes-reader.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';

/** Damage leaves too little of a smaller file to be worth going back on the tape. */
const MIN_BYTES = MIB;

export function isWorthSaving({ length }: PlacedEntry): boolean {
  return length >= MIN_BYTES;
}

/** The index shows where the data of a stream, or of a file without holes, lies. So it can replace a damaged header. */
async function* memberBytes(
  tape: ArchiveReader,
  entry: PlacedEntry,
  isStream: boolean,
): AsyncGenerator<Buffer, undefined> {
  const { offset, length, size = 0 } = entry;
  if (length <= size) return yield* tape.readPartial(entry);
  yield* encodeHeader(bareMember('file', 'file', size), 'gnu');
  if (!isStream) return yield* tape.readPartial({ offset: offset + length - size, length: size });
  for (let at = 0; at < size; at += SEGMENT_BYTES) {
    yield* tape.readPartial({ offset: offset + offsetInSegments(at), length: Math.min(SEGMENT_BYTES, size - at) });
  }
}

/** Returns whether anything was saved. The header is unverified, so the file is private to the restoring user. */
export async function savePartialFile(
  entry: PlacedEntry,
  name: string,
  {
    part,
    finder,
    destination,
    reporter,
  }: { part: Part; finder: VolumeFinder; destination: Destination; reporter: Reporter },
): Promise<boolean> {
  const tape = new ArchiveReader(finder, part, reporter, { guessesPlaces: true });
  const { size = 0 } = entry;
  try {
    const bytes = memberBytes(tape, entry, part.archive.stream !== undefined);
    const reader = new TarReader(inputFrom(bytes), { onDamage: () => undefined });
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
