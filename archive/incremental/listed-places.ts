// Where a restore changes names, a folder may get files from the listing of any other. What is left over in it is
// therefore known only at the end of the archive.
import { codesByName, placeOf, placesUpFrom } from '../renaming/listings.js';
import type { RestoredNames } from '../renaming/restored-names.js';
import type { Reporter } from '../reporter.js';
import { childOf, parentOf } from '../system/paths.js';
import type { Member } from '../tar/member.js';
import type { PaxRecords } from '../tar/pax.js';
import { renamesIn } from './renames.js';

interface Seen {
  name: string;
  order: number;
  /** Unset for a member that is no folder with a listing. */
  codes: Map<string, string> | undefined;
  isChosenFile: boolean;
}

class RenamedFolders {
  private readonly formerNames = new Map<string, string>();
  private readonly vacated = new Set<string>();

  add(from: string, to: string): void {
    this.formerNames.set(placeOf(to), from);
    this.vacated.add(placeOf(from));
  }

  /** Returns the name that a file had before the renames, or undefined if they leave nothing in its place. */
  formerNameOf(name: string): string | undefined {
    const place = placeOf(name);
    for (const folder of placesUpFrom(parentOf(place))) {
      const former = this.formerNames.get(folder);
      if (former !== undefined) return childOf(former, place.slice(folder.length + 1));
      if (this.vacated.has(folder)) return undefined;
    }
    return name;
  }
}

export class ListedPlaces {
  /** Whether a listing was missed, or a file is not where its listing expects it. Nothing may be deleted then. */
  hasLostTrack = false;
  /** By their places in the archive. Where levels were joined, the last one counts. */
  private readonly seen = new Map<string, Seen>();
  private count = 0;
  /** The level's renamed folders, under the archive's names and as they are restored. */
  private renames: Record<'stored' | 'restored', RenamedFolders> | undefined;

  constructor(
    private readonly names: RestoredNames,
    private readonly reporter: Reporter,
  ) {}

  /** Call for every member, chosen or not. */
  note({ name, type, listing }: Member, isChosen: boolean, records: PaxRecords): void {
    const hasBadListing = !listing && records.some(([key]) => key === 'GNU.dumpdir');
    // A continuation shows that the listings of earlier volumes were not read.
    if (hasBadListing || type === 'continuation') this.hasLostTrack = true;
    const place = placeOf(name);
    const isListed = this.seen.get(parentOf(place))?.codes?.has(place.slice(place.lastIndexOf('/') + 1));
    if (!listing && isListed) return;
    const codes = listing && codesByName(listing);
    this.count++;
    this.seen.set(place, { name, order: this.count, codes, isChosenFile: isChosen && type !== 'directory' });
    if (!listing || !codes) return;
    this.noteRenames(renamesIn(listing));
    this.checkUnchanged(name, codes);
  }

  /** Returns the places that the archive has a use for, as restored. */
  inUse(): Set<string> {
    return this.placesOf(this.current());
  }

  /**
   * Reports each file that was named at creation, and that the changed names put under a listing which lacks it. While
   * the file stays unchanged, later levels do not mention it, so only this level can tell that they would delete it.
   */
  checkNamedFiles(): void {
    const current = this.current();
    const files = current.filter(({ isChosenFile }) => isChosenFile);
    if (files.length === 0) return;
    const inEveryLevel = this.placesOf(current.filter(({ codes }) => codes));
    const listed = new Set(current.map(({ name, codes }) => codes && this.restoredPlace(name)));
    for (const { name } of files) {
      const places = [...placesUpFrom(this.restoredPlace(name) ?? '/')];
      if (!places.some((place) => listed.has(parentOf(place)) && !inEveryLevel.has(place))) continue;
      this.reporter.reportProblem(
        name,
        'ERR_WOULD_DESTROY',
        'the changed names put it into a folder whose listing does not name it, so the next level would delete it; restore the levels with the names that they have',
      );
    }
  }

  private current(): Seen[] {
    return [...this.seen].filter(([stored]) => this.isCurrent(stored)).map(([, seen]) => seen);
  }

  private placesOf(members: Seen[]): Set<string> {
    const places = new Set<string>();
    for (const { name, codes } of members) {
      for (const each of [name, ...[...(codes?.keys() ?? [])].map((child) => childOf(name, child))]) {
        for (const place of placesUpFrom(this.restoredPlace(each) ?? '/')) {
          if (places.has(place)) break;
          places.add(place);
        }
      }
    }
    return places;
  }

  /** Returns false for a member that a later level has deleted. */
  private isCurrent(stored: string): boolean {
    const order = this.seen.get(stored)?.order ?? 0;
    return [...placesUpFrom(stored)].every((place) => {
      const folder = this.seen.get(parentOf(place));
      return (
        !folder?.codes ||
        folder.order < order ||
        folder.codes.get(place.slice(place.lastIndexOf('/') + 1)) !== undefined
      );
    });
  }

  private restoredPlace(name: string): string | undefined {
    const restored = this.names.nameFor(name);
    return restored && placeOf(restored);
  }

  private noteRenames(pairs: [from: string, to: string][]): void {
    if (pairs.length === 0) return;
    this.renames = { stored: new RenamedFolders(), restored: new RenamedFolders() };
    for (const [from, to] of pairs) {
      this.renames.stored.add(from, to);
      const source = this.restoredPlace(from);
      const target = this.restoredPlace(to);
      if (source && target) this.renames.restored.add(source, target);
    }
  }

  /** An unchanged file is not in this level, so the renames alone must have brought it to its place. */
  private checkUnchanged(folder: string, codes: Map<string, string>): void {
    if (!this.renames) return;
    for (const [child, code] of codes) {
      const name = childOf(folder, child);
      const place = code === 'N' ? this.restoredPlace(name) : undefined;
      if (!place) continue;
      const formerName = this.renames.stored.formerNameOf(name);
      if (!formerName || this.restoredPlace(formerName) === this.renames.restored.formerNameOf(place)) continue;
      this.hasLostTrack = true;
      this.reporter.reportProblem(
        name,
        'ERR_FORMAT',
        'a folder was renamed in this level, and under the changed names this file is not in its place; restore the levels with the names that they have',
      );
    }
  }
}
