// What a lower level knew of a folder's files, from its snapshot.
import type { FileStats } from '../../archive/system/paths.js';
import { refusal, success, type Result } from '../../shared/system/result.js';
import type { Catalog } from '../catalog/catalog.js';
import { compareNames, KIND, nameWithin } from '../records/entries.js';
import { fileHasSum, readLines } from '../records/line-file.js';
import type { Part } from '../records/run.js';

/** A snapshot has each folder's name, in the order of the walk, followed by the state of each of its files. */
export type SnapshotLine = string | [child: string, state: string];

/** States are compared for equality, so no clock can hide a change. The device number may change at any boot. */
export function stateOf({
  ino,
  size,
  mtimeNs,
  ctimeNs,
}: Pick<FileStats, 'ino' | 'size' | 'mtimeNs' | 'ctimeNs'>): string {
  return `${ino} ${size} ${mtimeNs} ${ctimeNs}`;
}

export class EarlierState {
  private line: SnapshotLine | undefined;

  /** `inexact` lists the names that the lower level did not store exactly. They count as changed. */
  constructor(
    private readonly lines: Iterator<SnapshotLine, undefined>,
    private readonly inexact: Set<string>,
  ) {
    this.advance();
  }

  /** Returns a test of whether a file is unchanged. Enter folders in the order of the walk, and test names in order. */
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

/** A hard link to an inexact file is inexact too. */
function inexactNames(part: Part, catalog: Catalog): Set<string> {
  const names = new Set<string>();
  if (part.archive.inexact === 0) return names;
  for (const { name, standing, flawed, replaced, target } of catalog.entriesOf(part)) {
    if (flawed || replaced || standing === KIND.missed || (target !== undefined && names.has(target))) names.add(name);
  }
  return names;
}

/** Reads the snapshot of the lower level's archive. Refuses if there is no usable one. */
export function earlierStateOf(part: Part | undefined, catalog: Catalog): Result<EarlierState> {
  if (!part) return refusal('the lower level does not have it');
  const { snapshot } = part.archive;
  const path = catalog.fileOf(part, 'snapshot');
  if (!snapshot || !fileHasSum(path, snapshot)) return refusal('the lower level has no usable snapshot of it');
  return success(new EarlierState(readLines(path, snapshot), inexactNames(part, catalog)));
}
