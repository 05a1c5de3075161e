// The name by which a tape is asked for. A cartridge without a barcode is named after the first backup on it.
// What other programs wrote would not do: many cartridges start with the same record, or with a bare filemark.
import { hasCode } from '../../shared/system/errors.js';
import { tapeArchivesOf, tapesOf, type Run } from '../catalog/run.js';
import { mayBeShared } from '../formats/old-names.js';
import { parseLabel, withoutOrigin, type VolumeLabel } from '../labels.js';
import { soughtVolumesOf } from './find-volume.js';
import type { MountedTape } from './mounted-tape.js';

/** These two stand for any number of cartridges. */
export const NAME_WITH_UNREADABLE_START = 'tape-with-unreadable-start';
export const NAME_WITHOUT_BACKUPS = 'without any backup';

export function nameAfter({ plan, run, part, volume }: VolumeLabel): string {
  return `${withoutOrigin(plan)}-${run.replace('T', '-').slice(0, 15)}-${part}.${volume}`;
}

/** Undefined for a blank cartridge. It may move the head. */
export async function nameOfTape(tape: MountedTape): Promise<string | undefined> {
  return (await tape.device.tapeName()) ?? nameByContent(tape);
}

/** As `nameOfTape`, but without regard to a barcode. */
export async function nameByContent(tape: MountedTape): Promise<string | undefined> {
  await tape.rewind();
  let isBlank = true;
  try {
    for await (const start of tape.starts()) {
      const label = parseLabel(start.label);
      if (label) return nameAfter(label);
      if (isBlank && start.fault !== undefined) return NAME_WITH_UNREADABLE_START;
      isBlank = false;
    }
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    return NAME_WITH_UNREADABLE_START;
  }
  return isBlank ? undefined : NAME_WITHOUT_BACKUPS;
}

/**
 * The name that the runs have for the cartridge. It differs if the label that named it has been damaged, or if it was
 * named after another program's data. Undefined if they do not know it.
 */
export function notedNameOf(name: string | undefined, runs: Run[]): string | undefined {
  const noted = runs.flatMap(tapeArchivesOf).flatMap(soughtVolumesOf);
  if (noted.some(({ volume }) => volume.tape === name)) return name;
  const namesake = noted.find((sought) => {
    const label = parseLabel(sought.label);
    return label !== undefined && nameAfter(label) === name;
  });
  return namesake?.volume.tape;
}

/** Whether it is a name that a cartridge gets from what it holds. */
export function isNameByContent(name: string): boolean {
  return /-\d{8}-\d{6}-\w+\.\d+$/.test(name) || mayBeShared(name);
}

/** The tapes that still hold something of these runs. */
export function tapeNamesIn(runs: Run[]): string[] {
  return runs.flatMap(tapesOf);
}
