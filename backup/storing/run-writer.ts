// Writes one run: an archive for each folder, one for the single files, one for each stream, and then the index.
import { rmSync } from 'node:fs';
import { Reporter, type ReporterOptions, type Problem } from '../../archive/reporter.js';
import { lstatIfExists } from '../../archive/system/paths.js';
import { DirtyPages } from '../../archive/walking/file-clock.js';
import { MOUNT_CHANGED } from '../../archive/walking/mount-watch.js';
import { attempt, hasCode, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import type { IndexBuilder } from '../catalog/index-builder.js';
import { tapesOf, type Ancestor, type CatalogArchive, type MissedFolder, type Run } from '../records/run.js';
import { nameOfFolder, type HostFolder } from '../names/host-names.js';
import { INDEX_PART } from '../names/labels.js';
import { isStreamName } from '../names/stream-names.js';
import { labelNameOf } from '../plan/origin.js';
import type { Plan, Stream } from '../plan/plan.js';
import { refusalOfFiles } from '../sources/file-mounts.js';
import { MOUNT_ADVICE, refusalOfFolder } from '../sources/local-checks.js';
import { OwnFiles } from '../tree/own-files.js';
import { RunMounts } from '../sources/run-mounts.js';
import { StreamCommand } from '../sources/stream-command.js';
import { refusalOfVanished } from '../sources/vanished.js';
import { localAncestorsOf } from '../tree/ancestors.js';
import { earlierStateOf, type EarlierState } from '../tree/earlier-state.js';
import { scanHostFolder, writeHostFolder, type HostPartOptions } from './host-part.js';
import { writeLocalFolder, writeSingleFiles, type LocalTree, type PartContext } from './local-parts.js';
import { nothingStored, type RunSpec } from './run-spec.js';
import { isSourceFailure, PartWriter } from './part-writer.js';
import { writeRunIndex } from './run-index.js';
import type { RunTapes } from './run-tapes.js';
import { startStream, writeStream } from './stream-part.js';
import type { BackupContext } from '../tapes/own-drive.js';

export interface RunWriterOptions extends BackupContext, Pick<HostPartOptions, 'acceptSourceChange'> {
  onArchive?: (archive: CatalogArchive) => void;
}

export class RunWriter {
  /** The worst severity of the run's problems, or undefined if every file was stored exactly. */
  severity: Problem['severity'] | undefined;
  /** Includes the archives that were broken off, since their labels are on the tape. */
  private partsBegun = 0;
  private readonly above = new Map<string, Ancestor>();

  /** The run's folder in the catalog must exist. */
  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly run: Run,
    private readonly spec: RunSpec,
    private readonly tapes: RunTapes,
    private readonly options: RunWriterOptions,
  ) {}

  /** Resolves once all of the run has been found again on the tape. */
  async write(): Promise<void> {
    const { folders, hostFolders, files, streams, missed } = this.spec.sources;
    for (const entry of missed) this.noteMissed(entry);
    const ownFiles = await OwnFiles.of(this.plan, this.options, this.tapes.used);
    const tree = {
      folders: new Set(folders),
      ownFiles,
      dirtyPages: new DirtyPages(),
      mounts: new RunMounts(this.plan, this.spec.sources),
    };
    try {
      for (const folder of folders) await this.addLocalFolder(folder, tree);
      for (const folder of hostFolders) await this.addHostFolder(folder);
      if (files.length > 0) await this.addSingleFiles(files, tree);
      for (const stream of streams) await this.addStream(stream);
      if (this.run.archives.length === 0) throw nothingStored();
      await this.writeIndex();
    } catch (error) {
      if (hasCode(error, 'EIO', 'ERR_VERIFY')) await this.tapes.reportHealth();
      throw error;
    }
    await this.tapes.confirm();
  }

  /** Checks the folder again first: hours may have passed, and a wildcard's match may have been deleted. */
  private async addLocalFolder(folder: string, tree: LocalTree): Promise<void> {
    const { plan, catalog, options } = this;
    const isGone = !plan.folders.includes(folder) && lstatIfExists(folder) === undefined;
    const change = isGone ? refusalOfVanished(folder, catalog) : refusalOfFolder(folder, plan, catalog);
    if (change) this.refuseUnlessAccepted(`${folder} ${change.reason}`);
    tree.mounts.check(folder);
    if (isGone) return options.onNotice?.(`warning: ${folder} has been removed since the run began`);
    this.noteAncestors(localAncestorsOf([folder], plan.format, this.above));
    await this.addPart((part) => writeLocalFolder(folder, this.earlierState(folder), tree, part));
  }

  private async addSingleFiles(files: string[], tree: LocalTree): Promise<void> {
    const change = refusalOfFiles(this.plan, this.catalog);
    if (change) this.refuseUnlessAccepted(change.reason);
    this.noteAncestors(localAncestorsOf(files, this.plan.format, this.above));
    await this.addPart((part) => writeSingleFiles(files, tree, part));
  }

  private refuseUnlessAccepted(change: string): void {
    if (!this.options.acceptSourceChange) throw new TapeError('ERR_SOURCE', `${change}; ${MOUNT_ADVICE}`);
  }

  private noteAncestors(ancestors: Ancestor[]): void {
    for (const above of ancestors) if (!this.above.has(above.name)) this.above.set(above.name, above);
  }

  private earlierState(folder: string): EarlierState | undefined {
    const { base, baseParts } = this.spec;
    if (!base) return undefined;
    const state = earlierStateOf(baseParts.get(folder), this.catalog);
    if (state.ok) return state.value;
    this.options.onNotice?.(`all of ${folder} is stored, because ${state.reason}`);
    return undefined;
  }

  /** A host that fails costs only its own folder. */
  private async addHostFolder(folder: HostFolder): Promise<void> {
    const { plan, catalog, options } = this;
    const name = nameOfFolder(folder);
    const basePart = this.spec.baseParts.get(name);
    try {
      const tree = await scanHostFolder(folder, { plan, catalog, spec: this.spec }, options);
      this.noteAncestors(tree.scan.above);
      await this.addPart((part) => writeHostFolder(folder, tree, part, options), basePart?.run.id);
    } catch (error) {
      if (!isSourceFailure(error)) throw error;
      this.noteMissed({ folder: name, reason: error.reason });
    }
  }

  /** A command that fails costs only its own stream. */
  private async addStream(stream: Stream): Promise<void> {
    const command = new StreamCommand(stream, this.plan, this.run.level, this.options);
    try {
      const started = await startStream(stream.name, command);
      await this.addPart((part) => writeStream(started, part));
    } catch (error) {
      if (!isSourceFailure(error)) throw error;
      this.noteMissed({ folder: stream.name, reason: error.reason });
    } finally {
      await command.stop();
    }
  }

  private noteMissed(missed: MissedFolder): void {
    this.run.missed = [...(this.run.missed ?? []), missed];
    this.severity = 'failed';
    const reason = `NOT stored: ${missed.reason}`;
    const code = isStreamName(missed.folder) ? 'ERR_STREAM' : 'ERR_HOST';
    this.options.onProblem?.({ name: missed.folder, code, reason, severity: 'failed' });
  }

  private partWriter(part: number, base: string | null, reporterOptions: ReporterOptions): PartWriter {
    const { plan, run } = this;
    const { folders, hostFolders, files } = this.spec.sources;
    // A refused stream counts too, so that a rebuild without the index sees that the run lacks something.
    const parts = folders.length + hostFolders.length + Math.min(files.length, 1) + (plan.streams?.length ?? 0);
    const label = { plan: labelNameOf(plan), run: run.id, level: run.level, part, parts, base };
    return new PartWriter(plan, this.tapes, label, new Reporter('backup', plan.tape, reporterOptions), this.options);
  }

  private async addPart(write: (part: PartContext) => Promise<CatalogArchive>, base = this.run.base): Promise<void> {
    const { plan, catalog, run, options } = this;
    let index: IndexBuilder | undefined;
    const lostMounts: string[] = [];
    const noteProblemsIn = (builder: IndexBuilder): void => {
      index = builder;
    };
    const onProblem = (problem: Problem): void => {
      index?.note(problem.name, { flawed: true });
      if (problem.code === MOUNT_CHANGED) lostMounts.push(problem.name);
      options.onProblem?.(problem);
    };
    this.partsBegun++;
    const writer = this.partWriter(this.partsBegun, base, { ...options, onProblem });
    const paths = catalog.pathsOf({ run, number: run.archives.length + 1 });
    const archive = await write({ plan, writer, paths, lostMounts, noteProblemsIn }).catch((error: unknown) => {
      // The run may go on without this archive.
      for (const path of Object.values(paths)) attempt(() => rmSync(path));
      throw error;
    });
    if (base !== null && base !== run.base) archive.base = base;
    run.archives.push(archive);
    this.noteProblems(writer.reporter);
    options.onArchive?.(archive);
  }

  private noteProblems({ problemCount, severity }: Reporter): void {
    this.run.problems += problemCount;
    if (severity === 'failed') this.run.lacksFiles = true;
    if (this.severity !== 'failed') this.severity = severity ?? this.severity;
  }

  private async writeIndex(): Promise<void> {
    const { catalog, run, tapes, options } = this;
    const withoutData = [...tapes.used].filter((tape) => !tapesOf(run).includes(tape));
    if (run.missed && withoutData.length > 0) run.spoiledTapes = withoutData;
    run.above = [...this.above.values()];
    await writeRunIndex(run, catalog, tapes, this.partWriter(INDEX_PART, run.base, { signal: options.signal }));
  }
}
