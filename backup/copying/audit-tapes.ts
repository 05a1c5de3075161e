// Looks for a copy's runs on its tapes before the user relies on them. Other programs may have written there.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { volumesOnSite } from '../records/instances.js';
import type { Run } from '../records/run.js';
import { auditLoadedTape } from '../tapes/audit.js';
import { listedTapeOf } from '../tapes/tape-identity.js';

function uncheckable(tape: string, reason: string): TapeError {
  return new TapeError('ERR_NO_TAPE', `the tape ${tape} cannot be checked: ${reason}`);
}

/**
 * Compares the tapes of `runs` with the catalog, and records each loss. Without a changer, that is the loaded tape. The
 * tape that is being `replaced` need not be usable.
 */
export async function auditTapesOf(runs: Run[], drive: Drive, catalog: Catalog, replaced?: string): Promise<void> {
  const volumes = volumesOnSite(runs).filter(({ tape }) => tape !== replaced);
  if (volumes.length === 0) return;
  const listed = drive.usesChanger ? await drive.changer.list() : undefined;
  const audit = async (): Promise<TapeIdentity> => {
    const identity = await auditLoadedTape(drive, catalog, runs);
    if (identity) return identity;
    throw uncheckable(`in ${drive.address}`, 'the drive\'s block size does not fit it; run "tapewire mt setblk 0"');
  };
  if (!listed) {
    await audit().catch(orUndefinedOn('ENOMEDIUM', 'ENOENT'));
    return;
  }
  const audited = new Map<ListedTape, TapeIdentity>();
  for (const volume of volumes) {
    const tape = listedTapeOf(volume, listed, catalog.runs);
    if (!tape) continue;
    if (!audited.has(tape)) {
      const refused = refusalToLoad(tape) ?? (await drive.changer.load(tape.name));
      if (refused) throw uncheckable(tape.name, refused.reason);
      audited.set(tape, await audit());
    }
    // A library knows only the barcode, which a cartridge keeps when another plan overwrites it.
    if (!isSameTape(volume, audited.get(tape)!)) {
      throw uncheckable(tape.name, `another job has overwritten it; run "tapewire forget --tape ${tape.name}"`);
    }
  }
}
