// Finds the one file or stream whose content a restore is to write to a pipe.
import { TapeError, usageError } from '../../shared/system/errors.js';
import { shownName } from '../names/host-names.js';
import { KIND, namesAbove, type Entry } from '../records/entries.js';
import type { Part } from '../records/run.js';
import type { RestorePlan } from './restore-plan.js';
import { Choice, type Item } from './selection.js';

export interface OnlyFile {
  name: string;
  part: Part;
  /** The entry that has the data. For a hard link, that is its target's. */
  data: Entry;
}

function* chosenItems({ selections }: RestorePlan): Generator<Item> {
  for (const selection of selections) for (const item of selection.items()) if (item.isChosen) yield item;
}

/** The folders above a stream or a single file have no entries, but their names choose it all the same. */
function chosenFolderOf({ name, standing }: Entry, patterns: string[]): string | undefined {
  const choice = new Choice(patterns);
  return standing === KIND.folder ? name : namesAbove(name).find((above) => choice.takes(above));
}

/** Several archives may have the name. As in a restore to the disk, the copy that was written last counts. */
function onlyItemOf(chosen: RestorePlan): Item | undefined {
  let only: Item | undefined;
  for (const item of chosenItems(chosen)) {
    const folder = chosenFolderOf(item.entry, chosen.patterns);
    if (folder !== undefined) throw usageError(`${shownName(folder)} is a folder; name one file`);
    if (only && only.entry.name !== item.entry.name) {
      throw usageError(`${chosen.patterns.join(' ')} matches more than one file; name one`);
    }
    if (!only?.copy || (item.copy && item.copy.part.run.order >= only.copy.part.run.order)) only = item;
  }
  return only;
}

function dataOf(part: Part, entry: Entry, { steps }: RestorePlan): Entry | undefined {
  if (entry.standing !== KIND.hardLink) return entry;
  return steps.find((step) => step.part === part)?.standIns.find(({ name }) => name === entry.target);
}

/** Throws unless just one file is chosen, and the backup has its data. */
export function onlyFileOf(chosen: RestorePlan): OnlyFile {
  const copy = onlyItemOf(chosen)?.copy;
  const data = copy && dataOf(copy.part, copy.entry, chosen);
  if (copy && data) return { name: copy.entry.name, part: copy.part, data };
  const reason = `the backup ${chosen.run.id} has no content of ${chosen.patterns.join(' ')}`;
  throw new TapeError('ERR_NOT_FOUND', `${reason}; "tapewire find" lists older copies`);
}
