// Reads one archive against its index, and names what is hurt.
import { crc32 } from 'node:zlib';
import type { Job } from '../../archive/job.js';
import type { TapeError } from '../../shared/system/errors.js';
import { isPlaced, type Entry, type PlacedEntry } from '../catalog/entries.js';
import type { TapeArchive, Volume } from '../catalog/run.js';
import { ArchiveReader, costsOnlyMember, openCursor, volumesHolding } from '../tapes/archive-reader.js';
import { soughtVolumesOf } from '../tapes/find-volume.js';
import type { TapeDeck } from '../tapes/tape-deck.js';

interface MemberFault {
  entry: PlacedEntry;
  error: TapeError;
}

/** The members that lie on one of `volumes`, wholly or in part, and are not as they were written. */
export async function* faultyMembers(
  deck: TapeDeck,
  archive: TapeArchive,
  entries: Iterable<Entry>,
  { volumes, job }: { volumes: Volume[]; job: Job },
): AsyncGenerator<MemberFault> {
  const reader = new ArchiveReader(deck, archive, job);
  const isWhole = volumes.length === archive.volumes.length;
  for (const entry of entries) {
    if (!isPlaced(entry)) continue;
    if (!isWhole && !volumesHolding(archive, entry).some((volume) => volumes.includes(volume))) continue;
    deck.context.onFile?.(entry.name);
    try {
      // As a restore does, so that a header which it would refuse is found too.
      await reader.withMember(entry, (_member, _reader, check) => check());
    } catch (error) {
      if (!costsOnlyMember(error)) throw error;
      yield { entry, error };
    }
  }
  await reader.stop();
}

/** Whether every byte of a volume is as it was written. It needs no other volume, and names no file. */
export async function isVolumeIntact(deck: TapeDeck, archive: TapeArchive, volume: Volume, job: Job): Promise<boolean> {
  const index = archive.volumes.indexOf(volume);
  const sought = soughtVolumesOf(archive)[index];
  const { layout } = volume;
  if (!sought || !layout) return false;
  const cursor = await openCursor(deck, sought, layout, job);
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
