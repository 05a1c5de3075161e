// Hands a copy's tapes out, so that they can go off site.
import type { Drive } from '../../archive/drive/drive.js';
import { isLoaded, type ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { presentTapesOf } from '../records/instances.js';
import { tapeArchivesOf } from '../records/run.js';

/** Returns what is left for the user to do. */
async function moveOut(drive: Drive, tape: ListedTape): Promise<string> {
  const { name, imageBytes, mailSlot, slot } = tape;
  if (imageBytes !== undefined) {
    if (isLoaded(tape)) await drive.changer.unload();
    return `take the tape ${name} off site: it is a virtual tape of ${drive.address}, and nothing more is added to it`;
  }
  if (mailSlot && tape.drive === null) return `take the tape ${name} out of mail slot ${slot}`;
  const refused = isLoaded(tape) ? undefined : await drive.changer.load(name);
  if (refused) throw new TapeError('ERR_NO_TAPE', `the tape ${name} could not be exported: ${refused.reason}`);
  try {
    await drive.changer.unload({ toMailSlot: true });
  } catch (error) {
    if (!hasCode(error, 'ENOSPC', 'EACCES')) throw error;
    await drive.changer.unload();
    return `take the tape ${name} out of slot ${await slotOf(drive, name)}; it is not in a mail slot, because ${reasonOf(error)}`;
  }
  return `take the tape ${name} out of mail slot ${await slotOf(drive, name)}`;
}

async function slotOf(drive: Drive, name: string): Promise<number | undefined> {
  return (await drive.changer.list())?.find((tape) => tape.name === name)?.slot;
}

async function eject(drive: Drive): Promise<void> {
  try {
    const tape = await drive.open({ access: 'read' });
    await tape.device.operate('offline').finally(() => tape.close());
  } catch (error) {
    if (!hasCode(error, 'ENOMEDIUM')) throw error;
  }
}

async function noteExported(catalog: Catalog, name: string): Promise<void> {
  for (const run of catalog.runs) {
    const onTape = tapeArchivesOf(run).filter((archive) => !archive.exported && presentTapesOf(archive).includes(name));
    for (const archive of onTape) archive.exported = true;
    if (onTape.length > 0) await catalog.save(run);
  }
}

/** Calls `say` with a line for each tape. The catalog is changed last, so that an export that fails can be repeated. */
export async function exportTapes(
  names: string[],
  drive: Drive,
  catalog: Catalog,
  say: (line: string) => void,
): Promise<void> {
  await drive.leave();
  const hasChanger = drive.usesChanger && (await drive.changer.list()) !== undefined;
  if (drive.changer.failure) throw drive.changer.failure;
  if (!hasChanger) await eject(drive);
  for (const name of names) {
    const listed = hasChanger ? (await drive.changer.list())?.find((tape) => tape.name === name) : undefined;
    say(listed ? await moveOut(drive, listed) : `take the tape ${name} off site`);
  }
  for (const name of names) await noteExported(catalog, name);
}
