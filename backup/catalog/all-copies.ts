// The catalogs of all of a plan's copies, read as one. It has every run that any of them has, at its best instance.
import { readdirSync } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { COPY_FOLDER_PREFIX, folderOfCopy, MAIN_COPY } from '../names/copy-names.js';
import { COPY_NAME } from '../names/labels.js';
import { bestFirst, instancesOf, isSound, placeOf } from '../records/instances.js';
import { partsOf, type CatalogArchive, type Part, type Run } from '../records/run.js';
import { Catalog, inOrder } from './catalog.js';

/** One place where an archive lies, with the run and the number that its own copy has for it. */
export interface Instance extends Part {
  copy: string;
}

const COPY_FOLDER = new RegExp(`^${COPY_FOLDER_PREFIX}(${COPY_NAME})$`);

/** The folders decide, and not the plan: a copy that has left the plan can still be restored from. */
export function copyNamesIn(folder: string): string[] {
  const names = ignoring(['ENOENT', 'ENOTDIR', 'EACCES'], () => readdirSync(folder)) ?? [];
  return [MAIN_COPY, ...names.flatMap((name) => COPY_FOLDER.exec(name)?.[1] ?? []).sort()];
}

/** Whether the catalog knows all that the run has stored. A rebuild from damaged tapes may have learned only part. */
export function isFullyIndexed({ unfinished, archives }: Run): boolean {
  return !unfinished && !archives.some(({ doubt }) => doubt);
}

/** This is only for reading. Changes go to the catalog of one copy. */
export class AllCopies extends Catalog {
  /** The catalog of each copy by its name, the main one first. */
  readonly copies: Map<string, Catalog>;
  /** For each run, the catalog whose indexes are used. */
  private readonly owners = new Map<string, Catalog>();

  /** `opened` has catalogs that the job has already read. */
  constructor(folder: string, opened: Catalog[] = []) {
    super(folder, []);
    const open = (path: string): Catalog => opened.find((catalog) => catalog.folder === path) ?? new Catalog(path);
    this.copies = new Map(copyNamesIn(folder).map((name) => [name, open(folderOfCopy(folder, name))]));
    const best = new Map<string, Run>();
    for (const catalog of this.copies.values()) {
      for (const run of catalog.runs) {
        const earlier = best.get(run.id);
        if (earlier && (isFullyIndexed(earlier) || !isFullyIndexed(run))) continue;
        best.set(run.id, run);
        this.owners.set(run.id, catalog);
      }
    }
    this.runs = [...best.values()].map((run) => this.atBestInstances(run)).sort(inOrder);
  }

  get main(): Catalog {
    return this.copies.get(MAIN_COPY)!;
  }

  /** Whether all lies on the plan's own tapes, and only once. */
  get hasOneCopy(): boolean {
    const hasTwins = this.main.runs.some(({ archives }) => archives.some(({ twins }) => twins));
    return (
      !hasTwins && [...this.copies.values()].every((catalog) => catalog === this.main || catalog.runs.length === 0)
    );
  }

  override folderOf(id: string): string {
    return this.owners.get(id)?.folderOf(id) ?? super.folderOf(id);
  }

  /** Returns every place where the archive lies, in the order of the copies. */
  instancesOf({ run: { id }, archive: { label } }: Pick<Part, 'run' | 'archive'>): Instance[] {
    return [...this.copies].flatMap(([copy, catalog]) => {
      const run = catalog.find(id);
      const part = run && partsOf(run).find(({ archive }) => archive.label === label);
      return part ? instancesOf(part.archive).map((archive) => ({ ...part, archive, copy })) : [];
    });
  }

  private atBestInstances(run: Run): Run {
    const atBest = (archive: CatalogArchive): CatalogArchive => {
      const all = this.instancesOf({ run, archive }).map((instance) => instance.archive);
      const [best = archive] = all.filter(({ doubt }) => !doubt).sort(bestFirst);
      return { ...archive, ...placeOf(best) };
    };
    if (this.copies.size === 1 || run.archives.every(isSound)) return run;
    return { ...run, archives: run.archives.map((archive) => (isSound(archive) ? archive : atBest(archive))) };
  }
}

/** Runs `work` as the only writer of each of these catalogs. */
export function changeCatalogs<T>(folders: string[], work: (catalogs: Catalog[]) => Promise<T>): Promise<T> {
  const [first, ...others] = folders;
  if (first === undefined) return work([]);
  return Catalog.change(first, (catalog) => changeCatalogs(others, (catalogs) => work([catalog, ...catalogs])));
}
