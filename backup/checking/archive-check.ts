// Reads one archive against its index, and names the damaged members.
import type { Reporter } from '../../archive/reporter.js';
import { crc32 } from '../../shared/system/crc32.js';
import type { TapeError } from '../../shared/system/errors.js';
import { isPlaced, type Entry, type PlacedEntry } from '../records/entries.js';
import { volumeRefsOf, type Part, type TapeArchive, type Volume } from '../records/run.js';
import { ArchiveReader, volumesContaining } from '../tapes/archive-reader.js';
import { isPerFileError, openCursor } from '../tapes/volumes-reader.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';

interface MemberError {
  entry: PlacedEntry;
  error: TapeError;
}

/** Yields the members that lie on one of `volumes`, wholly or in part, and do not read back as they were written. */
export async function* unreadableMembers(
  finder: VolumeFinder,
  part: Part,
  entries: Iterable<Entry>,
  { volumes, reporter, staysLocked }: { volumes: Volume[]; reporter: Reporter; staysLocked: boolean },
): AsyncGenerator<MemberError> {
  const { archive } = part;
  const reader = new ArchiveReader(finder, part, reporter, { staysLocked });
  const isWhole = volumes.length === archive.volumes.length;
  for (const entry of entries) {
    if (!isPlaced(entry)) continue;
    if (!isWhole && !volumesContaining(archive, entry).some((volume) => volumes.includes(volume))) continue;
    finder.context.onFile?.(entry.name);
    try {
      await reader.check(entry);
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      yield { entry, error };
    }
  }
  // Damage at the end costs no file, and the finder has noted it.
  if (isWhole) {
    await reader.checkEnd().catch((error: unknown) => isPerFileError(error) || Promise.reject(error as Error));
  }
  await reader.stop();
}

/** Yields a volume's bytes of the archive, and returns whether they were all there and had the right CRC. */
export async function* checkedBytesOf(
  finder: VolumeFinder,
  archive: TapeArchive,
  volume: Volume,
  reporter: Reporter,
): AsyncGenerator<Buffer, boolean> {
  const index = archive.volumes.indexOf(volume);
  const ref = volumeRefsOf(archive)[index];
  const { layout } = volume;
  if (!ref || !layout) return false;
  const cursor = await openCursor(finder, ref, layout, reporter);
  cursor.stopsAtDamage = true;
  let crc = archive.volumes[index - 1]?.layout?.crc ?? 0;
  let reached = layout.start;
  try {
    for await (const chunk of cursor.bytesFrom(layout.start)) {
      const bytes = chunk.subarray(0, layout.end - reached);
      crc = crc32(bytes, crc);
      reached += bytes.length;
      yield bytes;
      if (reached === layout.end) break;
    }
  } finally {
    await cursor.stop();
  }
  return reached === layout.end && crc === layout.crc;
}

/** Checks a volume by its CRC alone. That needs no other volume, but cannot name a damaged file. */
export async function isVolumeIntact(
  finder: VolumeFinder,
  archive: TapeArchive,
  volume: Volume,
  reporter: Reporter,
): Promise<boolean> {
  const chunks = checkedBytesOf(finder, archive, volume, reporter);
  for (;;) {
    const { done, value } = await chunks.next();
    if (done) return value;
  }
}
