// Writes one run: an archive for each folder, one for the single files, and then the index.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeArchive, type CreateHooks } from '../../archive/create.js';
import { Job, type Problem } from '../../archive/job.js';
import { excluder } from '../../archive/patterns.js';
import type { WriteOptions } from '../../archive/storing/write-options.js';
import { MemberSummer } from '../../archive/tar/member-sums.js';
import { encodeSeal } from '../../archive/tar/seal.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { writingCatalog } from '../catalog/catalog-errors.js';
import { MANIFEST_FILE, partFileName, type Catalog } from '../catalog/catalog.js';
import { compareNames, entryName } from '../catalog/entries.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { LineWriter } from '../catalog/line-file.js';
import { encodeRun, partsOf, type CatalogArchive, type Run, type TapeArchive } from '../catalog/run.js';
import { INDEX_PART } from '../labels.js';
import type { Plan } from '../plan.js';
import { ChangeFinder } from './change-finder.js';
import { earlierStateOf, type EarlierState, type SnapshotLine } from './earlier-state.js';
import { RunTapes, type RunTapeOptions } from './run-tapes.js';
import { factsOfSource } from './sources.js';

export interface RunWriterOptions extends RunTapeOptions {
  onArchive?: (archive: CatalogArchive) => void;
}

export class RunWriter {
  /** Says whether some files were not stored exactly. */
  severity: Problem['severity'] | undefined;
  private readonly base: Run | undefined;
  private readonly tapes: RunTapes;

  /** The run's folder in the catalog must exist. */
  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly run: Run,
    private readonly options: RunWriterOptions,
  ) {
    this.base = catalog.find(run.base);
    this.tapes = new RunTapes(plan.tape, catalog, this.base ? catalog.chainOf(this.base) : [], options);
  }

  /** Resolves once all of the run has been found again on the tape. */
  async write(): Promise<void> {
    const { folders, files } = this.plan;
    try {
      for (const folder of folders) this.addArchive(await this.writeFolder(folder));
      if (files.length > 0) this.addArchive(await this.writeSingleFiles());
      await this.writeIndex();
    } catch (error) {
      if (hasCode(error, 'EIO', 'ERR_VERIFY')) await this.tapes.reportHealth();
      throw error;
    }
    await this.tapes.confirm();
  }

  private get nextPart(): { run: Run; number: number } {
    return { run: this.run, number: this.run.archives.length + 1 };
  }

  private async writeFolder(folder: string): Promise<CatalogArchive> {
    const { catalog, plan } = this;
    const source = factsOfSource(folder);
    const earlier = this.earlierState(folder);
    const snapshot = new LineWriter<SnapshotLine>(catalog.fileOf(this.nextPart, 'snapshot'));
    try {
      const changes = new ChangeFinder(earlier, snapshot, [catalog.folderOf(this.run.id), plan.tape]);
      const isExcluded = excluder(plan.exclude);
      const isLeftOut = (name: string): boolean => changes.leftOutNames.has(name) || isExcluded(`/${name}`);
      const index = new IndexBuilder(catalog.fileOf(this.nextPart, 'index'), isLeftOut);
      await ChangeFinder.letClockTick();
      const archive = await this.writeIndexed([folder], index, changes);
      return { ...archive, folder, source, snapshot: snapshot.finish() };
    } finally {
      snapshot.close();
    }
  }

  private writeSingleFiles(): Promise<CatalogArchive> {
    const files = [...new Set(this.plan.files)].sort(compareNames);
    const index = new IndexBuilder(this.catalog.fileOf(this.nextPart, 'index'));
    index.expect(files.map(entryName));
    return this.writeIndexed(files, index, undefined);
  }

  private earlierState(folder: string): EarlierState | undefined {
    if (!this.base) return undefined;
    const part = partsOf(this.base).find(({ archive }) => archive.folder === folder);
    const state = earlierStateOf(part, this.catalog);
    if (typeof state !== 'string') return state;
    this.options.onNotice?.(`all of ${folder} is stored, because ${state}`);
    return undefined;
  }

  /** `changes` is given for a folder, and not for the single files. */
  private async writeIndexed(
    sources: string[],
    index: IndexBuilder,
    changes: ChangeFinder | undefined,
  ): Promise<CatalogArchive> {
    const { plan, options } = this;
    const onProblem = (problem: Problem): void => {
      index.noteProblem(problem.name);
      options.onProblem?.(problem);
    };
    const job = new Job('backup', plan.tape, { ...options, onProblem });
    const summer = new MemberSummer((member, place) => index.add(member, place, plan.format));
    const seal = (): Buffer => {
      // With a seal, a rebuilt catalog would count it.
      if (changes && index.members === 0) {
        throw new TapeError(
          'EIO',
          `${sources[0]} could not be stored at all; see the messages above, and the exclusions`,
        );
      }
      return encodeSeal(job.problemCount);
    };
    try {
      const walk = { exclude: changes ? plan.exclude : [] };
      const onPadded = (name: string): void => index.notePadding(name);
      const hooks = { changes, onPadded, sealing: { summer, seal } };
      const written = await this.store(this.nextPart.number, sources, walk, job, hooks);
      this.run.problems += job.problemCount;
      if (this.severity !== 'failed') this.severity = job.severity ?? this.severity;
      const indexSum = index.finish();
      const bytes = written.volumes.at(-1)?.layout?.end ?? 0;
      return { ...written, folder: null, members: index.members, bytes, index: indexSum, inexact: index.inexact };
    } finally {
      index.close();
    }
  }

  /** The index is an ordinary archive of the run's folder in the catalog. */
  private async writeIndex(): Promise<void> {
    const { catalog, run, options } = this;
    const manifest = join(catalog.folderOf(run.id), MANIFEST_FILE);
    writingCatalog(manifest, () => writeFileSync(manifest, encodeRun(run), { mode: 0o600 }));
    // What a rebuild needs most comes first.
    const indexes = partsOf(run).map(({ number }) => partFileName(number, 'index'));
    const withSnapshot = partsOf(run).filter(({ archive }) => archive.snapshot);
    const snapshots = withSnapshot.map(({ number }) => partFileName(number, 'snapshot'));
    const files = [MANIFEST_FILE, ...indexes, ...snapshots].map((name) => `${run.id}/${name}`);
    const job = new Job('backup', this.plan.tape, { signal: options.signal });
    const sealing = { summer: new MemberSummer(() => undefined), seal: () => encodeSeal(0) };
    run.tapeIndex = await this.store(INDEX_PART, files, { cwd: catalog.folder, xattrs: false }, job, { sealing });
    job.throwIfIncomplete();
    writingCatalog(manifest, () => rmSync(manifest));
  }

  private async store(
    part: number,
    sources: string[],
    walk: WriteOptions,
    job: Job,
    hooks: CreateHooks,
  ): Promise<TapeArchive> {
    const { name, tape, blockingFactor, format, verify, folders, files } = this.plan;
    const { id, level, base } = this.run;
    const parts = folders.length + Math.min(files.length, 1);
    const { archive, options } = this.tapes.writing({ plan: name, run: id, level, part, parts, base });
    const writing = { ...this.options, ...options, ...walk, blockingFactor, format, verify };
    // A plan's paths are always absolute.
    job.mute('LEADING_PATH_REMOVED');
    try {
      await writeArchive(tape, sources, { ...writing, sparse: true, oneFileSystem: true }, job, hooks);
    } catch (error) {
      throw job.explain(error);
    }
    return archive;
  }

  private addArchive(archive: CatalogArchive): void {
    this.run.archives.push(archive);
    this.options.onArchive?.(archive);
  }
}
