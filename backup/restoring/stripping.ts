// `--strip-components`. Unlike tar, a restore neither drops a file whose path is too short, nor mixes two folders.
import { usageError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { shownName } from '../names/host-names.js';
import { KIND, liesWithin, namesAbove, type Entry } from '../records/entries.js';
import type { RestorePlan } from './restore-plan.js';

function* chosenEntries({ selections }: RestorePlan): Generator<Entry> {
  for (const selection of selections) {
    for (const { entry, isChosen } of selection.items()) {
      if (isChosen && entry.standing !== KIND.excluded && entry.standing !== KIND.socket) yield entry;
    }
  }
}

function firstFolderAt(depth: number, chosen: RestorePlan): string | undefined {
  for (const { name } of chosenEntries(chosen)) {
    const folder = namesAbove(name)[depth - 1];
    if (folder !== undefined) return folder;
  }
  return undefined;
}

/** Returns the plan for a restore in which each path lacks its first `count` components. */
export function stripComponents(chosen: RestorePlan, count = 0): RestorePlan {
  if (count === 0) return chosen;
  const stripping = `stripping ${counted(count, 'component')}`;
  // A host that is restored alone has no folder of its own.
  const stripped = firstFolderAt(chosen.only?.host === undefined ? count : count + 1, chosen);
  if (stripped === undefined) throw usageError(`${stripping} leaves nothing to restore; strip fewer`);
  for (const { name, standing } of chosenEntries(chosen)) {
    const leadsThere = standing === KIND.folder && (name === stripped || liesWithin(stripped, name));
    if (leadsThere || liesWithin(name, stripped)) continue;
    const next = 'name only what is in one folder, or strip fewer';
    throw usageError(`${stripping} restores what is in ${shownName(stripped)}, and ${shownName(name)} is not; ${next}`);
  }
  return { ...chosen, stripped };
}
