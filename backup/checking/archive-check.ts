// Reads one archive against its index, and names the damaged members.
import { crc32 } from 'node:zlib';
import type { Reporter } from '../../archive/reporter.js';
import type { TapeError } from '../../shared/system/errors.js';
import { isPlaced, type Entry, type PlacedEntry } from '../records/entries.js';
import { volumeRefsOf, type TapeArchive, type Volume } from '../records/run.js';
import { ArchiveReader, isPerFileError, openCursor, volumesContaining } from '../tapes/archive-reader.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';

interface MemberError {
  entry: PlacedEntry;
  error: TapeError;
}

/** Yields the members that lie on one of `volumes`, wholly or in part, and do not read back as they were written. */
export async function* unreadableMembers(
  finder: VolumeFinder,
  archive: TapeArchive,
  entries: Iterable<Entry>,
  { volumes, reporter }: { volumes: Volume[]; reporter: Reporter },
): AsyncGenerator<MemberError> {
  const reader = new ArchiveReader(finder, archive, reporter);
  const isWhole = volumes.length === archive.volumes.length;
  for (const entry of entries) {
    if (!isPlaced(entry)) continue;
    if (!isWhole && !volumesContaining(archive, entry).some((volume) => volumes.includes(volume))) continue;
    finder.context.onFile?.(entry.name);
    try {
      // The member is read as a restore reads it, so that a header which a restore would refuse is found too.
      await reader.withMember(entry, (_member, _reader, check) => check());
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      yield { entry, error };
    }
  }
  await reader.stop();
}

/** Checks a volume by its CRC alone. That needs no other volume, but cannot name a damaged file. */
export async function isVolumeIntact(
  finder: VolumeFinder,
  archive: TapeArchive,
  volume: Volume,
  reporter: Reporter,
): Promise<boolean> {
  const index = archive.volumes.indexOf(volume);
  const ref = volumeRefsOf(archive)[index];
  const { layout } = volume;
  if (!ref || !layout) return false;
  const cursor = await openCursor(finder, ref, layout, reporter);
  cursor.stopsAtDamage = true;
  let crc = archive.volumes[index - 1]?.layout?.crc ?? 0;
  let reached = layout.start;
  for await (const bytes of cursor.bytesFrom(layout.start)) {
    crc = crc32(bytes.subarray(0, layout.end - reached), crc);
    reached += bytes.length;
    if (reached >= layout.end) break;
  }
  await cursor.stop();
  return reached >= layout.end && crc === layout.crc;
}
