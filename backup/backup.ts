import { lstatSync, rmSync } from 'node:fs';
import { writeArchive } from '../archive/create.js';
import { ChangeTracker } from '../archive/incremental/change-tracker.js';
import type { Snapshot } from '../archive/incremental/snapshot.js';
import { loadSnapshot, saveSnapshot } from '../archive/incremental/snapshot-file.js';
import { Job, type Problem } from '../archive/job.js';
import { excluder } from '../archive/patterns.js';
import type { WriteOptions } from '../archive/storing/write-options.js';
import type { OwnOpening } from '../archive/volumes/volume-changer.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { Catalog, type CatalogArchive, type Place, type Run } from './catalog.js';
import { labelText, runId, timeOfRun, type ArchiveLabel } from './labels.js';
import { MemberList } from './member-list.js';
import type { Plan } from './plan.js';
import { RunTapes, type RunTapeOptions } from './run-tapes.js';
import { Digest, encodeSeal } from './seal.js';

export interface BackupOptions extends RunTapeOptions {
  level: number;
  onArchive?: (archive: CatalogArchive) => void;
}

function objectionToFolder(folder: string): string | undefined {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  if (!stats) return 'does not exist; correct the plan';
  if (stats.isSymbolicLink()) return 'is a link; name its target in the plan';
  if (!stats.isDirectory()) return 'is not a folder; name it under "files"';
  return undefined;
}

/** A mistyped folder must not cost a tape's room before it is noticed. */
function checkSources({ folders, files }: Plan): void {
  if (folders.length + files.length === 0) throw usageError('the plan names no folders and no files');
  for (const folder of folders) {
    const objection = objectionToFolder(folder);
    if (objection) throw new TapeError('ENOENT', `${folder} ${objection}. Nothing was written`);
  }
  const folder = files.find((file) => lstatSync(file, { throwIfNoEntry: false })?.isDirectory());
  if (folder) throw new TapeError('EISDIR', `${folder} is a folder; name it under "folders". Nothing was written`);
}

/** One run, while it is being written. */
class Backup {
  readonly run: Run;
  severity: Problem['severity'] | undefined;
  private readonly base: Run | undefined;
  private readonly tapes: RunTapes;

  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly options: BackupOptions,
  ) {
    this.base = catalog.runs.findLast((run) => run.level < options.level && catalog.chainOf(run));
    if (options.level > 0 && !this.base) {
      options.onNotice?.('there is no backup of a lower level, so this one is a level 0');
    }
    // Later than any other, even if the clock has been set back.
    const latest = catalog.runs.at(-1);
    const time = Math.max(Date.now(), latest ? timeOfRun(latest.id) + 1 : 0);
    this.run = {
      id: runId(time),
      time: new Date(time).toISOString(),
      level: this.base ? options.level : 0,
      base: this.base?.id ?? null,
      problems: 0,
      archives: [],
    };
    const chain = (this.base && catalog.chainOf(this.base)) ?? [];
    const needed = [this.run, ...chain].map(({ id }) => id);
    this.tapes = new RunTapes(plan.tape, catalog, needed, options);
  }

  /** Writes the archive of one folder or, for null, that of the plan's single files. */
  async write(folder: string | null, parts: number): Promise<void> {
    const { plan, catalog, options, run } = this;
    const part = run.archives.length + 1;
    const label = { plan: plan.name, run: run.id, level: run.level, part, parts, base: run.base };
    const members = new MemberList(excluder(plan.exclude));
    const digest = new Digest();
    const volumes: Place[] = [];
    const changes = folder === null ? undefined : await ChangeTracker.start(this.baseSnapshot(folder), options);
    const job = this.jobNoting(members);
    const trailer = (): Buffer[] => {
      // With a seal, a rebuilt catalog would count it.
      if (folder !== null && members.folder === null) {
        throw new TapeError('EIO', `${folder} could not be stored at all; see the messages above, and the exclusions`);
      }
      return encodeSeal(digest.sums.sha256, job.problemCount);
    };
    const sources = folder === null ? plan.files : [folder];
    const writing = { ...this.writeOptions(label, volumes), exclude: folder === null ? [] : plan.exclude };
    try {
      await writeArchive(plan.tape, sources, writing, job, { changes, onBytes: digest.add, trailer });
    } catch (error) {
      throw job.explain(error);
    }
    await catalog.saveMembers(run.id, part, members);
    if (changes) await saveSnapshot(catalog.snapshotFile(run.id, part), changes.snapshot);
    this.addArchive({ label: labelText(label), folder, volumes, members: members.count, ...digest.sums }, job);
  }

  async commit(): Promise<void> {
    const { catalog, run } = this;
    await catalog.commit(run);
    // No later level will ever go on from these.
    const superseded = catalog.runs.filter(({ id, level }) => id < run.id && level >= run.level);
    for (const { id, archives } of superseded) {
      for (let part = 1; part <= archives.length; part++) rmSync(catalog.snapshotFile(id, part), { force: true });
    }
  }

  private baseSnapshot(folder: string): Snapshot | undefined {
    const { base } = this;
    if (!base) return undefined;
    const index = base.archives.findIndex((archive) => archive.folder === folder);
    const snapshot = index < 0 ? undefined : loadSnapshot(this.catalog.snapshotFile(base.id, index + 1));
    if (!snapshot) this.options.onNotice?.(`the lower level has no snapshot of ${folder}, so all of it is stored`);
    return snapshot;
  }

  private jobNoting(members: MemberList): Job {
    const job = new Job('backup', this.plan.tape, {
      ...this.options,
      onMember: (member) => members.add(member),
      onProblem: (problem) => {
        members.addFlawed(problem.name);
        this.options.onProblem?.(problem);
      },
    });
    // A plan's paths are always absolute.
    job.mute('LEADING_PATH_REMOVED');
    return job;
  }

  /** The place of each volume is put into `volumes`. */
  private writeOptions(label: ArchiveLabel, volumes: Place[]): WriteOptions & OwnOpening {
    const { tape, blockingFactor, format, verify } = this.plan;
    return {
      ...this.options,
      blockingFactor,
      format,
      verify,
      label: labelText(label),
      sparse: true,
      oneFileSystem: true,
      nextVolume: ({ rejected }) => (rejected ? undefined : tape),
      openVolume: async (_address, volume) => {
        const { device, place } = await this.tapes.mountToWrite({ ...label, volume }, volumes.at(-1));
        // A tape that took nothing is no volume, and the next one takes its number.
        volumes[volume - 1] = place;
        return device;
      },
    };
  }

  private addArchive(archive: CatalogArchive, job: Job): void {
    this.run.problems += job.problemCount;
    if (this.severity !== 'failed') this.severity = job.severity ?? this.severity;
    this.run.archives.push(archive);
    this.options.onArchive?.(archive);
  }
}

/** Resolves once the run is in the catalog. `severity` says whether some files were not stored exactly. */
export function runBackup(
  plan: Plan,
  options: BackupOptions,
): Promise<{ run: Run; severity: Problem['severity'] | undefined }> {
  checkSources(plan);
  return Catalog.change(plan.catalog, async (catalog) => {
    const backup = new Backup(plan, catalog, options);
    const sources = plan.files.length > 0 ? [...plan.folders, null] : plan.folders;
    for (const folder of sources) await backup.write(folder, sources.length);
    await backup.commit();
    return { run: backup.run, severity: backup.severity };
  });
}
