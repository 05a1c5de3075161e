// What a lower level knew of a folder's files, from its snapshot.
import type { FileFacts } from '../../archive/system/folders.js';
import type { Catalog } from '../catalog/catalog.js';
import { compareNames, nameWithin } from '../records/entries.js';
import { fileHasSum, readLines } from '../records/line-file.js';
import type { Part } from '../records/run.js';

/** A snapshot has each folder's name, in the order of the walk, and behind it the state of each of its files. */
export type SnapshotLine = string | [child: string, state: string];

/** It is compared for equality, so no clock can hide a change. The device number may change at any boot. */
export function stateOf({
  ino,
  size,
  mtimeNs,
  ctimeNs,
}: Pick<FileFacts, 'ino' | 'size' | 'mtimeNs' | 'ctimeNs'>): string {
  return `${ino} ${size} ${mtimeNs} ${ctimeNs}`;
}

export class EarlierState {
  private line: SnapshotLine | undefined;

  /** `inexact` are the names that the lower level did not store exactly. They count as changed. */
  constructor(
    private readonly lines: Iterator<SnapshotLine, undefined>,
    private readonly inexact: Set<string>,
  ) {
    this.advance();
  }

  /** Call in the order of the walk. Gives a test, to be called in the order of the names, for a file being unchanged. */
  enter(folder: string): (child: string, state: string) => boolean {
    while (this.line !== undefined && (typeof this.line !== 'string' || compareNames(this.line, folder) < 0)) {
      this.advance();
    }
    if (this.line !== folder) return () => false;
    this.advance();
    return (child, state) => this.stateBefore(child) === state && !this.wasInexact(folder, child);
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

/** A hard link is no better than the file that holds its data. */
function inexactNames(part: Part, catalog: Catalog): Set<string> {
  const names = new Set<string>();
  if (part.archive.inexact === 0) return names;
  for (const { name, standing, flawed, replaced, target } of catalog.entriesOf(part)) {
    if (flawed || replaced || standing === 'M' || (target !== undefined && names.has(target))) names.add(name);
  }
  return names;
}

/** Gives the reason, if the lower level has nothing to go on from. */
export function earlierStateOf(part: Part | undefined, catalog: Catalog): EarlierState | string {
  if (!part) return 'the lower level does not have it';
  const { snapshot } = part.archive;
  const path = catalog.fileOf(part, 'snapshot');
  if (!snapshot || !fileHasSum(path, snapshot)) return 'the lower level has no usable snapshot of it';
  return new EarlierState(readLines(path, snapshot), inexactNames(part, catalog));
}
