// Looks for a copy's runs on its tapes before the user relies on them. Other programs may have written there.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import { orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { volumesOnSite } from '../records/instances.js';
import type { Run } from '../records/run.js';
import { auditLoadedTape } from '../tapes/audit.js';
import { listedTapeOf } from '../tapes/tape-identity.js';

/**
 * Compares the tapes of `runs` with the catalog, and records each loss. Without a changer, that is the loaded tape. The
 * tape that is being `replaced` need not be usable.
 */
export async function auditTapesOf(runs: Run[], drive: Drive, catalog: Catalog, replaced?: string): Promise<void> {
  const volumes = volumesOnSite(runs).filter(({ tape }) => tape !== replaced);
  if (volumes.length === 0) return;
  const listed = drive.usesChanger ? await drive.changer.list() : undefined;
  if (!listed) {
    await auditLoadedTape(drive, catalog, runs).catch(orUndefinedOn('ENOMEDIUM', 'ENOENT'));
    return;
  }
  for (const tape of new Set(volumes.flatMap((volume) => listedTapeOf(volume, listed, catalog.runs) ?? []))) {
    const refused = refusalToLoad(tape) ?? (await drive.changer.load(tape.name));
    if (refused) throw new TapeError('ERR_NO_TAPE', `the tape ${tape.name} cannot be checked: ${refused.reason}`);
    await auditLoadedTape(drive, catalog, runs);
  }
}
