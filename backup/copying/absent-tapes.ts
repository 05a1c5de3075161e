// Finds the tapes of a copy that should be at its drive, and are not.
import type { Drive } from '../../archive/drive/drive.js';
import { orUndefinedOn } from '../../shared/system/errors.js';
import { isSameTape, isNamedByContent, type TapeRef } from '../names/tape-names.js';
import { isLoneTape } from '../plan/drive-places.js';
import { tapeArchivesOf, type Run, type Volume } from '../records/run.js';
import { identify, listedTapeOf } from '../tapes/tape-identity.js';

/** Without a changer, a drive's other tapes lie on a shelf that nobody can see, so they count as present. */
async function presenceAt(drive: Drive, runs: Run[]): Promise<(tape: TapeRef) => boolean> {
  if (isLoneTape(drive.address)) {
    const tape = await drive.open({ access: 'read' }).catch(orUndefinedOn('ENOENT'));
    const identity = tape && (await identify(tape, runs).finally(() => drive.leave()));
    return (ref) => identity !== undefined && isSameTape(ref, identity);
  }
  const listed = drive.usesChanger ? await drive.changer.list() : undefined;
  if (drive.changer.failure) throw drive.changer.failure;
  return (ref) => {
    const tape = listed && listedTapeOf(ref, listed, runs);
    return !listed || isNamedByContent(ref) || (tape !== undefined && tape.imageBytes !== 0);
  };
}

/** Returns the volumes of `runs` that have not been exported, and whose tapes the drive cannot have. */
export async function absentVolumes(drive: Drive, runs: Run[]): Promise<Set<Volume>> {
  const expected = runs.flatMap(tapeArchivesOf).filter(({ exported }) => !exported);
  const volumes = expected.flatMap((archive) => archive.volumes).filter(({ lost }) => !lost);
  if (volumes.length === 0) return new Set();
  const isPresent = await presenceAt(drive, runs);
  return new Set(volumes.filter((volume) => !isPresent(volume)));
}
