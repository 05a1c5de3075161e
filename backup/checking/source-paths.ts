// The paths of this machine that a plan names now. Unlike a backup, this keeps every match of a wildcard, since
// whoever deletes by that wildcard deletes them all.
import { lstatIfExists } from '../../archive/system/paths.js';
import { attempt, reasonOf } from '../../shared/system/errors.js';
import { hasWildcard } from '../names/wildcard-names.js';
import type { Plan } from '../plan/plan.js';
import { entryName } from '../records/entries.js';
import { expand, listLocally } from '../tree/expand-wildcards.js';
import type { Difference } from './source-differences.js';

/** Returns false only if there is certainly nothing of that name. */
export function mayExist(path: string): boolean {
  return attempt(() => lstatIfExists(path) !== undefined) ?? true;
}

export async function pathsOfPlan(plan: Plan, onDifference: (difference: Difference) => void): Promise<Set<string>> {
  const paths = new Set<string>();
  for (const entry of [...plan.folders, ...plan.files]) {
    if (mayExist(entry)) paths.add(entry);
    // Brackets and question marks are wildcards only if no such path exists.
    if (!hasWildcard(entry) || (!entry.includes('*') && attempt(() => lstatIfExists(entry)))) continue;
    try {
      for (const { path } of await expand(entry, listLocally)) paths.add(path);
    } catch (error) {
      onDifference({
        name: entryName(entry),
        kind: 'unreadable',
        reason: reasonOf(error).replace(/\. Nothing was written$/, ''),
      });
    }
  }
  return paths;
}
