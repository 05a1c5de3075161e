// --overwrite is meant for the tape that was in the drive when it was typed. Other jobs may change tapes before the run
// gets its turn.
import type { Drive } from '../../archive/drive/drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { TapeIdentity } from '../names/tape-names.js';
import type { Run } from '../records/run.js';
import { identify } from '../tapes/tape-identity.js';

export interface OverwriteTarget extends TapeIdentity {
  /** When the tape was identified, in milliseconds since 1970. */
  time: number;
}

export function cannotOverwrite(address: string, cause: string): TapeError {
  const next = 'load the tape to overwrite, and start again. Nothing was overwritten';
  return new TapeError('ERR_NO_TAPE', `${cause}; ${next}`, { address });
}

function inUse(address: string): TapeError {
  return cannotOverwrite(address, "the drive is in use, so its tape may be another job's");
}

function loadedBytes(tapes: ListedTape[] | undefined): number {
  return tapes?.find(({ stackPosition }) => stackPosition === 0)?.imageBytes ?? 0;
}

export async function identifyTarget(drive: Drive, runs: Run[]): Promise<OverwriteTarget> {
  const time = Date.now();
  const listed = await drive.changer.list();
  const borrowed = listed?.find((tape) => tape.borrowed);
  if (borrowed) throw cannotOverwrite(drive.address, `the tape ${borrowed.name} in the drive is borrowed by a restore`);
  try {
    const tape = await drive.openAtOnce({ access: 'read' });
    const identity = await identify(tape, runs).finally(() => drive.leave());
    // An open waits a moment for a busy drive, in which another job may finish its backup.
    if (loadedBytes(await drive.changer.list()) > loadedBytes(listed)) throw inUse(drive.address);
    return { ...identity, time };
  } catch (error) {
    // An image is made by its first backup.
    if (hasCode(error, 'ENOENT')) return { name: undefined, time };
    if (hasCode(error, 'ENOMEDIUM')) throw cannotOverwrite(drive.address, 'the drive holds no tape of yours');
    if (hasCode(error, 'EBUSY')) throw inUse(drive.address);
    throw error;
  }
}

export function isTarget({ name, id }: OverwriteTarget, tape: TapeIdentity): boolean {
  return name === tape.name && (!id || id === tape.id);
}

/** Loads the tape again, if another job has unloaded it. */
export async function fetchTarget({ changer }: Drive, { name }: OverwriteTarget): Promise<void> {
  await changer.fetch(async (tapes) => {
    const away = tapes.find((tape) => tape.name === name && tape.stackPosition !== 0);
    return away !== undefined && (await changer.load(away.name)) === undefined;
  });
}
