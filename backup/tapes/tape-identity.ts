// Which tape is in the drive, and which of a changer's tapes the catalog means.
import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import { decodeVolumeHeader, fullLabelOf, tapeIdIn } from '../../archive/tar/volume-header.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, orUndefinedOn } from '../../shared/system/errors.js';
import { parseLabel } from '../names/labels.js';
import {
  isNamedByContent,
  isSameTape,
  NAME_WITH_UNREADABLE_START,
  NAME_WITHOUT_BACKUPS,
  nameAfter,
  type TapeRef,
  type TapeIdentity,
} from '../names/tape-names.js';
import { volumeRefsOf, tapeArchivesOf, volumesOfRuns, type Run } from '../records/run.js';

function identityAfter(text: string | undefined, start: Buffer): TapeIdentity | undefined {
  const label = parseLabel(text);
  return label && { name: nameAfter(label), id: tapeIdIn(start) };
}

export async function labelIn(record: Buffer): Promise<string | undefined> {
  const header = await decodeVolumeHeader(async (size) => record.subarray(0, size)).catch(orUndefinedOn('ERR_DAMAGED'));
  return fullLabelOf(header, record);
}

/** Identifies the tape by the first backup on it. May move the head. */
async function identityByContent(tape: MountedTape): Promise<TapeIdentity> {
  const { isBlank: isKnownBlank, record = Buffer.alloc(0) } = tape.beginning ?? {};
  if (isKnownBlank) return { name: undefined };
  const known = identityAfter(await labelIn(record), record);
  if (known) return known;
  let isBlank = true;
  await tape.rewind();
  try {
    for await (const { label, bytes, readError } of tape.starts()) {
      const identity = identityAfter(label, bytes);
      if (identity) return identity;
      if (isBlank && readError !== undefined) return { name: NAME_WITH_UNREADABLE_START };
      isBlank = false;
    }
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    return { name: NAME_WITH_UNREADABLE_START };
  }
  return { name: isBlank ? undefined : NAME_WITHOUT_BACKUPS };
}

/**
 * Returns the name that the runs have for the cartridge, or undefined if they do not know it. The name differs if the
 * label that named it has been damaged, or if it was named after another program's data.
 */
export function catalogNameOf(name: string | undefined, runs: Run[]): string | undefined {
  const noted = runs.flatMap(tapeArchivesOf).flatMap(volumeRefsOf);
  if (noted.some(({ volume }) => volume.tape === name)) return name;
  const namesake = noted.find((ref) => {
    const label = parseLabel(ref.label);
    return label !== undefined && nameAfter(label) === name;
  });
  return namesake && isNamedByContent(namesake.volume) ? namesake.volume.tape : undefined;
}

/** Identifies the tape in the drive, by the name that `runs` have for it. May move the head. */
export async function identify(tape: MountedTape, runs: Run[]): Promise<TapeIdentity> {
  const { name, id } = tape;
  if (name !== undefined && id && !volumesOfRuns(runs).some(isNamedByContent)) {
    return { name, id };
  }
  const content = await identityByContent(tape);
  const nameByContent = catalogNameOf(content.name, runs) ?? content.name;
  return { name: name ?? nameByContent, id: id || (content.id ?? id), nameByContent };
}

export function identityOfListed({ name, id, imageBytes }: ListedTape): TapeIdentity {
  return { name, id: id ?? (imageBytes === undefined ? undefined : '') };
}

/** Finds the changer's tape that the catalog means. Its id under a new name is a renamed tape, unless it is a copy. */
export function listedTapeOf(noted: TapeRef, listed: ListedTape[], runs: Run[]): ListedTape | undefined {
  const same = listed.find((tape) => isSameTape(noted, identityOfListed(tape)));
  if (same || noted.tapeId === undefined) return same;
  const isKnown = ({ name, id }: ListedTape): boolean =>
    volumesOfRuns(runs).some(({ tape, tapeId }) => tape === name && tapeId === id);
  return listed.find((tape) => tape.id === noted.tapeId && !isKnown(tape));
}
