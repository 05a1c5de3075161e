// What a lower level knew of a folder's files, from its snapshot in either format.
import { changedSince, filesIn, isDatedAhead } from '../../archive/incremental/change-tracker.js';
import { loadSnapshot } from '../../archive/incremental/snapshot-file.js';
import type { Snapshot } from '../../archive/incremental/snapshot.js';
import type { FileFacts } from '../../archive/system/folders.js';
import { ignoring } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { compareNames, entryName, nameWithin } from '../catalog/entries.js';
import { fileHasSum, readLines } from '../catalog/line-file.js';
import type { Part } from '../catalog/run.js';

/** A snapshot has each folder's name, in the order of the walk, and behind it the state of each of its files. */
export type SnapshotLine = string | [child: string, state: string];

export interface EarlierState {
  /** Call in the order of the walk. Gives a test, to be called in the order of the names, for a file being unchanged. */
  enter(folder: string, stats: FileFacts): (child: string, file: FileFacts) => boolean;
}

/** It is compared for equality, so no clock can hide a change. The device number may change at any boot. */
export function stateOf({ ino, size, mtimeNs, ctimeNs }: FileFacts): string {
  return `${ino} ${size} ${mtimeNs} ${ctimeNs}`;
}

class StreamedSnapshot implements EarlierState {
  private line: SnapshotLine | undefined;

  /** `inexact` are the names that the lower level did not store exactly. They count as changed. */
  constructor(
    private readonly lines: Iterator<SnapshotLine, undefined>,
    private readonly inexact: Set<string>,
  ) {
    this.advance();
  }

  enter(folder: string): (child: string, file: FileFacts) => boolean {
    while (this.line !== undefined && (typeof this.line !== 'string' || compareNames(this.line, folder) < 0)) {
      this.advance();
    }
    if (this.line !== folder) return () => false;
    this.advance();
    return (child, file) => this.stateBefore(child) === stateOf(file) && !this.wasInexact(folder, child);
  }

  private wasInexact(folder: string, child: string): boolean {
    return this.inexact.size > 0 && this.inexact.has(nameWithin(folder, child));
  }

  private stateBefore(child: string): string | undefined {
    while (typeof this.line === 'object' && compareNames(this.line[0], child) < 0) this.advance();
    return typeof this.line === 'object' && this.line[0] === child ? this.line[1] : undefined;
  }

  private advance(): void {
    this.line = this.lines.next().value;
  }
}

/** Format 1 kept GNU tar's snapshot, which has one time for all files. */
function fromGnuSnapshot({ folders, time }: Snapshot): EarlierState {
  const byName = new Map(folders.map((folder) => [entryName(folder.name), folder]));
  return {
    enter(folder, stats) {
      const old = byName.get(folder);
      // Another disk may well have a folder with the same inode number, but not with the same time too.
      const isSame = old?.inode === stats.ino && (old.device === stats.dev || old.mtime === stats.mtimeNs);
      const files = filesIn((isSame && old.listing) || []);
      return (child, file) => files.has(child) && !changedSince(file, time);
    },
  };
}

function inexactNames(part: Part, catalog: Catalog): Set<string> {
  const names = new Set<string>();
  if (part.archive.inexact === 0) return names;
  for (const { name, standing, flawed } of catalog.entriesOf(part)) if (flawed || standing === 'M') names.add(name);
  return names;
}

/** Gives the reason, if the lower level has nothing to go on from. */
export function earlierStateOf(part: Part | undefined, catalog: Catalog): EarlierState | string {
  const missing = 'the lower level has no usable snapshot of it';
  if (!part) return 'the lower level does not have it';
  const { snapshot } = part.archive;
  if (snapshot) {
    const path = catalog.fileOf(part, 'snapshot');
    if (!fileHasSum(path, snapshot)) return missing;
    return new StreamedSnapshot(readLines(path, snapshot), inexactNames(part, catalog));
  }
  const gnuSnapshot = ignoring(['ERR_SNAPSHOT'], () => loadSnapshot(catalog.fileOf(part, 'gnuSnapshot')));
  if (!gnuSnapshot) return missing;
  return isDatedAhead(gnuSnapshot) ? 'the lower level is dated in the future' : fromGnuSnapshot(gnuSnapshot);
}
