// The catalog has a folder for each run. Its run.json is written last, and a run is committed only when that exists.
import { closeSync, mkdirSync, openSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { replacePrivateFile, syncPath } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { formatOf, type ArchiveFiles } from '../formats/format.js';
import { SUFFIXES } from '../formats/indexed.js';
import { COPY_FOLDER_PREFIX } from '../names/copy-names.js';
import { COPY_NAME, isRunId, RUN_ID } from '../names/labels.js';
import { unwritableCatalog, writingCatalog } from '../records/catalog-errors.js';
import { ACCEPTED_FILE } from './accepted.js';
import { DroppedRuns } from './dropped.js';
import { JOBS_FOLDER } from './job-notes.js';
import { ROOM_FILE } from './room-note.js';
import { UNKNOWN_BACKUPS_FILE } from './unknown-backups.js';
import { LockedRuns } from './locked.js';
import { BAD_TAPES_FILE, BadTapes } from './bad-tapes.js';
import type { Entry } from '../records/entries.js';
import type { Needle } from '../records/line-file.js';
import { preferBestInstances } from '../records/instances.js';
import {
  basesOf,
  encodeRun,
  hasMissed,
  partsOf,
  readRunFile,
  type DropCause,
  type Part,
  type Run,
  type SourceInfo,
} from '../records/run.js';

/** The files that an archive has in its run's folder. Each is named NUMBER.SUFFIX. */
export type PartFile = keyof typeof SUFFIXES;

const RUN_FILE = 'run.json';
/** The copy of run.json that goes to the tape. Under the name run.json it would commit the run too early. */
export const MANIFEST_FILE = 'manifest.json';

const OWN_PATH = new RegExp(
  `^((${ACCEPTED_FILE}|dropped|${BAD_TAPES_FILE}|job|${JOBS_FOLDER}|lock|locked|name|rebuilding|${ROOM_FILE}|running|${UNKNOWN_BACKUPS_FILE}|${RUN_ID}|${COPY_FOLDER_PREFIX}${COPY_NAME})(/|$)|logs/${RUN_ID}(\\.(verify|copy))?\\.log$)`,
);

/** Whether a path in the catalog's folder is part of the catalog. Users may keep other files there. */
export function belongsToCatalog(relativePath: string): boolean {
  return OWN_PATH.test(relativePath);
}

export function partFileName(number: number, kind: PartFile): string {
  return `${number}.${SUFFIXES[kind]}`;
}

/** Runs `work` under one of the catalog's exclusive locks. Throws `EBUSY` if another process has the lock. */
export async function whileLocked<T>(folder: string, name: 'lock' | 'running', work: () => Promise<T>): Promise<T> {
  const lock = writingCatalog(folder, () => {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return openSync(join(folder, name), 'a', 0o600);
  });
  try {
    if (tryLock(lock)) return await work();
    throw new TapeError('EBUSY', `another backup is using the catalog ${folder}; wait until it has ended`);
  } finally {
    closeSync(lock);
  }
}

export function inOrder(a: Run, b: Run): number {
  return a.order - b.order || (a.id < b.id ? -1 : 1);
}

export class Catalog {
  /** The committed runs, in the order in which they were made. */
  runs: Run[];
  readonly dropped: DroppedRuns;
  readonly locked: LockedRuns;
  readonly badTapes: BadTapes;

  /** With `runs`, none are read from the folder. */
  constructor(
    readonly folder: string,
    runs?: Run[],
  ) {
    this.dropped = new DroppedRuns(folder);
    this.locked = new LockedRuns(folder);
    this.badTapes = new BadTapes(folder);
    this.runs =
      runs ??
      this.runFolders()
        .filter((id) => this.hasRunFile(id))
        .map((id) => readRunFile(this.runFile(id), id))
        .sort(inOrder);
  }

  /** Runs `work` as the catalog's only writer. */
  static async change<T>(folder: string, work: (catalog: Catalog) => Promise<T>): Promise<T> {
    return whileLocked(folder, 'lock', () => {
      const catalog = new Catalog(folder);
      for (const id of catalog.runFolders()) catalog.discardDraft(id);
      return work(catalog);
    });
  }

  find(id: string | null | undefined): Run | undefined {
    return this.runs.find((run) => run.id === id);
  }

  /** Returns the run and all that it builds on, the oldest first, as far as the catalog has them. */
  chainOf(run: Run): Run[] {
    const chain = new Set([run]);
    for (const later of chain) {
      for (const id of basesOf(later)) {
        const base = this.find(id);
        // Levels fall along a chain, so a catalog that was tampered with cannot cause a cycle.
        if (base && base.level < later.level) chain.add(base);
      }
    }
    return [...[...chain].slice(1).sort(inOrder), run];
  }

  /** Returns the id of a run that the chain needs and the catalog lacks. */
  missingBaseOf(run: Run): string | undefined {
    const chain = this.chainOf(run);
    return chain.flatMap(basesOf).find((needed) => !chain.some(({ id }) => id === needed));
  }

  folderOf(id: string): string {
    return join(this.folder, id);
  }

  fileOf({ run, number }: Pick<Part, 'run' | 'number'>, kind: PartFile): string {
    return join(this.folderOf(run.id), partFileName(number, kind));
  }

  pathsOf(part: Pick<Part, 'run' | 'number'>): Record<PartFile, string> {
    const pathOf = (kind: PartFile): string => this.fileOf(part, kind);
    return { index: pathOf('index'), snapshot: pathOf('snapshot'), frames: pathOf('frames') };
  }

  /** Reads an archive's index. With `texts`, files whose names contain none of them may be skipped. */
  entriesOf(part: Part, texts?: Needle[]): Generator<Entry, undefined> {
    return formatOf(part.archive).entries(this.filesOf(part), texts);
  }

  /** Returns the path of the archive's index, or of its table of frames, if that is missing or has changed. */
  damagedIndexOf(part: Part): string | undefined {
    return formatOf(part.archive).damagedIndex(this.filesOf(part));
  }

  /** Returns what was recorded about the archive's folder when it was stored. */
  sourceOf(part: Part, now: SourceInfo): SourceInfo | undefined {
    return formatOf(part.archive).source(this.filesOf(part), now);
  }

  /** Makes the folder of a run that is not yet committed. */
  beginDraft(id: string): void {
    writingCatalog(this.folderOf(id), () => mkdirSync(this.folderOf(id), { mode: 0o700 }));
  }

  /** Removes the folder of an uncommitted run. A committed run is left alone. */
  discardDraft(id: string): void {
    if (this.find(id)) return;
    writingCatalog(this.folderOf(id), () => rmSync(this.folderOf(id), { recursive: true, force: true }));
  }

  /** Adds a run, or stores what has changed in one. */
  async save(run: Run): Promise<void> {
    preferBestInstances(run);
    try {
      await replacePrivateFile(this.runFile(run.id), encodeRun(run), this.folderOf(run.id));
      await syncPath(this.folder);
    } catch (error) {
      throw unwritableCatalog(this.runFile(run.id), error);
    }
    this.runs = [...this.runs.filter(({ id }) => id !== run.id), run].sort(inOrder);
    // A leftover note is harmless, and must not fail a run that is already committed.
    ignoring(['ERR_CATALOG'], () => this.dropped.remove(run.id));
  }

  /** Removes a run, and notes that the labels which it has left on `tapes` may be overwritten. */
  async drop({ id }: Run, cause: DropCause, tapes: string[]): Promise<void> {
    if (tapes.length > 0 || cause === 'forgotten') await this.dropped.note({ id, cause, tapes });
    await this.forget(id);
  }

  async forget(id: string): Promise<void> {
    writingCatalog(this.runFile(id), () => rmSync(this.runFile(id)));
    await syncPath(this.folderOf(id));
    this.runs = this.runs.filter((run) => run.id !== id);
    this.discardDraft(id);
  }

  /** Deletes superseded snapshots. A level builds only on the latest lower run that has not missed its folder. */
  dropSpentSnapshots(): void {
    for (const [index, run] of this.runs.entries()) {
      const replacing = this.runs.slice(index + 1).filter((later) => later.level <= run.level && !later.unfinished);
      for (const part of partsOf(run)) {
        if (replacing.some((later) => !hasMissed(later, part.archive.folder ?? ''))) this.dropSnapshot(part);
      }
    }
  }

  private filesOf({ run, archive, number }: Part): ArchiveFiles {
    return { archive, pathOf: (suffix) => join(this.folderOf(run.id), `${number}.${suffix}`) };
  }

  private dropSnapshot(part: Part): void {
    const path = this.filesOf(part).pathOf(formatOf(part.archive).snapshotSuffix);
    // A leftover snapshot only takes room, and must not fail a run that is already committed.
    ignoring(['EACCES', 'EPERM', 'EROFS'], () => rmSync(path, { force: true }));
  }

  private runFolders(): string[] {
    try {
      return (ignoring(['ENOENT'], () => readdirSync(this.folder)) ?? []).filter(isRunId);
    } catch (error) {
      throw new TapeError('ERR_CATALOG', `cannot read the catalog ${this.folder}: ${reasonOf(error)}; check the path`);
    }
  }

  /** An unreadable run must not be mistaken for a draft: an older backup would then be taken for the latest. */
  private hasRunFile(id: string): boolean {
    try {
      return statSync(this.runFile(id), { throwIfNoEntry: false }) !== undefined;
    } catch (error) {
      const next = 'check its owner and mode, which differ if another user ran the plan';
      throw new TapeError('ERR_CATALOG', `cannot read ${this.folderOf(id)}: ${reasonOf(error)}; ${next}`);
    }
  }

  private runFile(id: string): string {
    return join(this.folderOf(id), RUN_FILE);
  }
}
