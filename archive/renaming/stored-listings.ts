import { TapeError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { childOf, parentOf } from '../system/paths.js';
import { codesByName, placeOf, placesUpFrom, renamedListing } from './listings.js';
import type { NameTransform } from './transform.js';

function wouldBeDeleted(name: string, place: string): TapeError {
  return new TapeError(
    'ERR_WOULD_DESTROY',
    `the transform puts ${name} into ${parentOf(place).slice(1) || '.'}, whose listing does not name it, so restoring a level would delete it; this archive is not usable, so create it without the transform, and give that to -x`,
  );
}

/**
 * The listings of an archive that is written with a transform. A listing is written before the folders behind it are
 * read, so it cannot name what the transform brings from those. Such an archive is refused.
 */
export class StoredListings {
  private readonly folders = new Set<string>();
  /** The places that a listing names. */
  private readonly named = new Set<string>();
  /** By folder: the places in it that are in use, each with a name that needs it. */
  private readonly needed = new Map<string, Map<string, string>>();

  constructor(
    private readonly transform: NameTransform,
    private readonly reporter: Reporter,
  ) {}

  /** Returns the listing under the new names. Throws if restoring the archive would delete one of its own files. */
  add(folder: string, given: string[]): string[] {
    const { listing, moved } = renamedListing(given, folder, (name) => this.transform(name, 'member'));
    const place = placeOf(this.transform(folder, 'member'));
    const places = new Set([...codesByName(listing).keys()].map((child) => childOf(place, child)));
    const needed = this.needed.get(place) ?? new Map<string, string>();
    for (const [other, name] of needed) if (!places.has(other)) throw wouldBeDeleted(name, other);
    const ownFile = `a file of ${folder}`;
    // Of two folders that become one, each listing must name the other's files.
    for (const child of places) {
      if (this.folders.has(place) && !this.named.has(child)) throw wouldBeDeleted(ownFile, child);
      this.named.add(child);
      needed.set(child, ownFile);
    }
    this.folders.add(place);
    this.needed.set(place, needed);
    for (const [name, newName] of moved) this.noteMember(name, newName);
    if (moved.length > 0) {
      this.reporter.noticeOnce(
        'the transform moves files between folders, so a restore may keep some that were deleted',
      );
    }
    return listing;
  }

  /** Throws if a listing would delete the member. */
  noteMember(name: string, newName: string): void {
    for (const place of placesUpFrom(placeOf(newName))) {
      if (this.named.has(place)) return;
      const folder = parentOf(place);
      if (this.folders.has(folder)) throw wouldBeDeleted(name, place);
      this.needed.set(folder, (this.needed.get(folder) ?? new Map<string, string>()).set(place, name));
    }
  }
}
