// Finds the tapes of a copy that should be at its drive, and are not.
import type { Drive } from '../../archive/drive/drive.js';
import { orUndefinedOn } from '../../shared/system/errors.js';
import { isSameTape, isNamedByContent, type TapeRef } from '../names/tape-names.js';
import { isLoneTape } from '../plan/drive-places.js';
import { volumesOnSite } from '../records/instances.js';
import type { Run, Volume } from '../records/run.js';
import { identify, listedTapeOf } from '../tapes/tape-identity.js';

export interface Absence {
  /** The volumes that have not been exported, and whose tapes the drive cannot have. */
  volumes: Set<Volume>;
  /** Set for virtual tapes. A cartridge that has left its library most likely lies on a shelf. */
  isLikelyLoss: boolean;
}

interface Presence {
  has: (tape: TapeRef) => boolean;
  isVirtual: boolean;
}

/** Without a changer, a drive's other tapes lie on a shelf that nobody can see, so they count as present. */
async function presenceAt(drive: Drive, runs: Run[]): Promise<Presence> {
  if (isLoneTape(drive.address)) {
    const tape = await drive.open({ access: 'read' }).catch(orUndefinedOn('ENOENT'));
    const identity = tape && (await identify(tape, runs).finally(() => drive.leave()));
    return { has: (ref) => identity !== undefined && isSameTape(ref, identity), isVirtual: true };
  }
  const listed = drive.usesChanger ? await drive.changer.list() : undefined;
  if (drive.changer.failure) throw drive.changer.failure;
  if (!listed) return { has: () => true, isVirtual: false };
  const has = (ref: TapeRef): boolean => {
    const tape = listedTapeOf(ref, listed, runs);
    return isNamedByContent(ref) || (tape !== undefined && tape.imageBytes !== 0);
  };
  return { has, isVirtual: listed.length === 0 || listed.some(({ imageBytes }) => imageBytes !== undefined) };
}

/** `runs` are all that one copy's catalog has. */
export async function absenceAt(drive: Drive, runs: Run[]): Promise<Absence> {
  const volumes = volumesOnSite(runs);
  if (volumes.length === 0) return { volumes: new Set(), isLikelyLoss: false };
  const { has, isVirtual } = await presenceAt(drive, runs);
  return { volumes: new Set(volumes.filter((volume) => !has(volume))), isLikelyLoss: isVirtual };
}
