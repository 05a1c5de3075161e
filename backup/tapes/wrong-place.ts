// A mistyped data folder would get a new drive and a blank tape0, which a job would take for its own tape, erased.
import { missingDriveAt } from '../../client/missing-drive.js';
import type { AddressOptions } from '../../client/open-address.js';
import { TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Plan } from '../plan/plan.js';

export async function requireTapes({ tape: address }: Plan, options: AddressOptions): Promise<void> {
  const missing = await missingDriveAt(address, options);
  if (!missing || missing.hasTapes) return;
  const next =
    'check --data, --store and the plan\'s "tape". To start anew there, use "tapewire tape create" and "load"';
  throw new TapeError('ENOENT', `there are no tapes in ${missing.place}; ${next}`, { address });
}

/** Only a plan's first backup may start in a place that has no tapes. */
export async function requireTapesUnlessFirst(plan: Plan, catalog: Catalog, options: AddressOptions): Promise<void> {
  if (catalog.runs.length > 0) await requireTapes(plan, options);
}
