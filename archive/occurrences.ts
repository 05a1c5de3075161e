// Counts how often each name that is asked for has come in an archive, as GNU tar's --occurrence does.
import { usageError } from '../shared/system/errors.js';
import { NameSet, withoutTrailingSlashes, type MatchRules } from './patterns.js';
import type { Member } from './tar/member.js';

/** The occurrences of one name or pattern. What lies in a folder belongs to the folder's occurrence. */
export class OccurrenceCounter {
  count = 0;
  /** Whether members that lie in the latest occurrence may follow. They can stand anywhere, as after `tar -g`. */
  private isFolder = false;
  private readonly itself: NameSet;

  constructor(
    name: string,
    private readonly rules: MatchRules,
    private readonly wanted: number,
  ) {
    this.itself = new NameSet([name], { ...rules, recursion: false });
  }

  get isAtWanted(): boolean {
    return this.count === this.wanted;
  }

  /** Whether no later member can belong to the wanted occurrence. */
  get isPast(): boolean {
    return this.count > this.wanted || (this.isAtWanted && !this.isFolder);
  }

  /** Call for each member that the name matches. */
  meet({ name, type }: Member): void {
    const liesInside = this.itself.matches(name).length === 0;
    if (liesInside && this.count > 0) return;
    this.count++;
    this.isFolder = liesInside || (type === 'directory' && this.rules.recursion !== false);
  }
}

/** The names that have been chosen. None is chosen twice, since a folder's files may be stored again without it. */
export class ChosenNames {
  /** Whether the chosen member is still the latest with data under its name. */
  private readonly isLatest = new Map<string, boolean>();

  /** Call for each member. Returns whether it is chosen. */
  admit({ name, type, linkTarget }: Member, isWanted: boolean): boolean {
    const key = withoutTrailingSlashes(name);
    const isKnown = this.isLatest.has(key);
    const isChosen = isWanted && !isKnown;
    // A file that is named twice is stored as a link to itself, which brings no data.
    const linksToItself = type === 'hardlink' && linkTarget === name;
    if (isChosen) this.isLatest.set(key, !linksToItself);
    else if (isKnown && !linksToItself) this.isLatest.set(key, false);
    return isChosen;
  }

  /** Whether a hard link to this name stands for the data that was chosen. */
  hasDataOf(name: string): boolean {
    return this.isLatest.get(name) ?? false;
  }
}

export function checkOccurrence(occurrence: number, hasNames: boolean): void {
  if (!Number.isSafeInteger(occurrence) || occurrence < 1) {
    throw usageError(`an occurrence is a whole number from 1 on, not ${occurrence}`);
  }
  if (!hasNames) throw usageError('--occurrence counts the members of a name; give the names');
}
