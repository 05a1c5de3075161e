// Finds all that would be lost if the plan's folders and files were deleted, and only one run were left. Reads no tape.
import { excluder } from '../../archive/patterns.js';
import { throwIfAborted } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { formatOf } from '../formats/format.js';
import { nameOfFolder } from '../names/host-names.js';
import { standsFor } from '../names/wildcard-names.js';
import type { Plan } from '../plan/plan.js';
import { compareNames, entryName } from '../records/entries.js';
import { partsOf, partWith, type Part, type Run } from '../records/run.js';
import { ArchiveComparer, EXCLUDED, GONE, type ComparisonContext, type ComparisonSite } from './archive-comparer.js';
import type { Difference, Finding, SourceComparison } from './source-differences.js';
import { mayExist, pathsOfPlan } from './source-paths.js';

const GAINED: Finding = { kind: 'new', reason: 'the plan names it, and it is not in the backup' };
const OLD_FORMAT: Finding = {
  kind: 'uncompared',
  reason: 'the backup is of an older format, without checksums of files',
};
const OTHER_HOST: Finding = {
  kind: 'uncompared',
  reason: 'it is on another host; check it there with "tapewire manifest"',
};

class Comparison implements ComparisonSite {
  readonly result: SourceComparison = { files: 0, bytes: 0, differences: 0, kinds: {} };
  readonly isExcluded: (path: string) => boolean;
  /** The run's archives of this machine's folders. */
  private readonly folderParts = new Map<string, Part>();
  /** The folders to compare, each with its own archive. A walk adds those that it meets. */
  private readonly folders = new Set<string>();
  /** The paths to compare with the archive of single files. */
  private readonly singles = new Set<string>();
  /** The plan's paths that have no archive of their own, and that no walk has met yet. */
  private readonly unaccounted = new Set<string>();

  constructor(
    readonly plan: Plan,
    readonly catalog: Catalog,
    private readonly run: Run,
    readonly context: ComparisonContext,
    private readonly onDifference: (difference: Difference) => void,
  ) {
    this.isExcluded = excluder(plan.exclude);
    for (const part of partsOf(run)) {
      if (part.archive.folder?.startsWith('/')) this.folderParts.set(part.archive.folder, part);
    }
  }

  async compare(): Promise<void> {
    const singlesPart = partWith(null, this.run);
    this.assign(await pathsOfPlan(this.plan, (difference) => this.report(difference)), singlesPart);
    for (const folder of this.folders) {
      const part = this.folderParts.get(folder);
      if (part) await this.comparePart(part, [folder], (name) => this.report({ name, ...GONE }));
    }
    if (singlesPart) {
      const singles = [...this.singles].sort(compareNames);
      await this.comparePart(singlesPart, singles, (name) => this.reportIfGone(`/${name}`, this.plan.files));
    }
    for (const folder of this.folderParts.keys()) this.reportIfGone(folder, this.plan.folders);
    for (const path of this.unaccounted) {
      this.report({ name: entryName(path), ...(this.isExcluded(path) ? EXCLUDED : GAINED) });
    }
    for (const folder of this.plan.hostFolders ?? []) {
      this.report({ name: entryName(nameOfFolder(folder)), ...OTHER_HOST });
    }
  }

  hasOwnArchive(path: string): boolean {
    return this.folderParts.has(path);
  }

  handOver(path: string, isFolder: boolean): boolean {
    this.unaccounted.delete(path);
    if (this.folders.has(path) || this.singles.has(path)) return true;
    if (!isFolder || !this.folderParts.has(path)) return false;
    this.folders.add(path);
    return true;
  }

  report(difference: Difference): void {
    const { result } = this;
    result.kinds[difference.kind] = (result.kinds[difference.kind] ?? 0) + 1;
    if (difference.kind !== 'gone') result.differences++;
    this.onDifference(difference);
  }

  private assign(paths: Set<string>, singlesPart: Part | undefined): void {
    for (const { name } of singlesPart ? this.catalog.entriesOf(singlesPart) : []) {
      if (paths.has(`/${name}`)) this.singles.add(`/${name}`);
    }
    for (const path of paths) {
      if (this.folderParts.has(path)) this.folders.add(path);
      else if (!this.singles.has(path)) this.unaccounted.add(path);
    }
  }

  private async comparePart(part: Part, paths: string[], onGone: (name: string) => void): Promise<void> {
    throwIfAborted(this.context.signal);
    if (!formatOf(part.archive).isCurrent) {
      for (const path of paths) this.report({ name: entryName(path), ...OLD_FORMAT });
      return;
    }
    const { files, bytes } = await new ArchiveComparer(part, this, onGone).compare(paths);
    this.result.files += files;
    this.result.bytes += bytes;
  }

  /** What has left the plan is no longer part of the source, whether or not it exists. */
  private reportIfGone(path: string, entries: string[]): void {
    if (entries.some((entry) => standsFor(entry, path)) && !mayExist(path)) {
      this.report({ name: entryName(path), ...GONE });
    }
  }
}

/** Reads the plan's files as they are now, and compares them with the checksums that the catalog has for the run. */
export async function compareWithSource(
  plan: Plan,
  catalog: Catalog,
  run: Run,
  context: ComparisonContext,
  onDifference: (difference: Difference) => void,
): Promise<SourceComparison> {
  const comparison = new Comparison(plan, catalog, run, context, onDifference);
  await comparison.compare();
  return comparison.result;
}
