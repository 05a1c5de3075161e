// Before a level is stored, its base is looked for on the virtual tapes that the run would not otherwise load.
// A robot takes minutes for each cartridge, so those are only looked up in its list.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { unusableBase } from '../catalog/base.js';
import type { Catalog } from '../catalog/catalog.js';
import { dataVolumesOf, volumesOfRuns, type Run } from '../records/run.js';
import { TapeAudit } from '../tapes/audit.js';
import { identify, listedTapeOf } from '../tapes/tape-identity.js';

async function auditInDrive(drive: Drive, name: string, chain: Run[], catalog: Catalog): Promise<void> {
  try {
    const tape = await drive.open({ access: 'read' });
    await new TapeAudit(tape, await identify(tape, catalog.runs), catalog, drive.options.onNotice).check(chain);
  } catch (error) {
    if (hasCode(error, 'ERR_BLOCK_SIZE')) return;
    if (!hasCode(error, 'EMEDIUMTYPE')) throw error;
    throw unusableBase(`this backup would build on the tape ${name}, which cannot be used (${reasonOf(error)})`);
  } finally {
    await drive.leave();
  }
}

/** Throws `ERR_BASE` if a tape has lost its part of the chain. */
export async function auditBaseTapes(
  drive: Drive,
  chain: Run[],
  listed: ListedTape[],
  catalog: Catalog,
): Promise<void> {
  const { runs } = catalog;
  const isLoaded = ({ stackPosition, borrowed }: ListedTape): boolean => stackPosition === 0 && !borrowed;
  const last = volumesOfRuns(runs).at(-1);
  const lastTape = last && listedTapeOf(last, listed, runs);
  try {
    for (const tape of new Set(chain.flatMap(dataVolumesOf).map((volume) => listedTapeOf(volume, listed, runs)))) {
      // The run audits the tape that it appends to anyway.
      if (tape?.imageBytes === undefined || (tape === lastTape && isLoaded(tape))) continue;
      if (isLoaded(tape)) await drive.changer.putBack();
      else if (refusalToLoad(tape) ?? (await drive.changer.load(tape.name, { borrows: true }))) continue;
      await auditInDrive(drive, tape.name, chain, catalog);
    }
  } finally {
    await drive.changer.putBack();
  }
}
