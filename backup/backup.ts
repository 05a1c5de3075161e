import { lstatSync, rmSync } from 'node:fs';
import { writeArchive } from '../archive/create.js';
import { ChangeTracker } from '../archive/incremental/change-tracker.js';
import { loadSnapshot, saveSnapshot } from '../archive/incremental/snapshot-file.js';
import { Job, type Problem } from '../archive/job.js';
import { excluder } from '../archive/patterns.js';
import { mapTape } from '../archive/tape-map.js';
import { volumeLabel } from '../archive/tar/volume-header.js';
import { wrongVolume } from '../archive/volumes/volume-changer.js';
import type { BulkDevice } from '../shared/device/device.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { Catalog, type CatalogArchive, type Run } from './catalog.js';
import { labelText, parseLabel, runId, timeOfRun } from './labels.js';
import { MemberList } from './member-list.js';
import type { Plan } from './plan.js';
import { Digest, encodeSeal } from './seal.js';
import { mount, type BackupContext } from './tape-mounts.js';
import { moveToEnd, nameFromLabel, nameOfTape } from './tape-places.js';

export interface BackupOptions extends BackupContext {
  level: number;
  /** Writes each tape from its start. */
  overwrite?: boolean | undefined;
  onArchive?: (archive: CatalogArchive) => void;
}

type Place = CatalogArchive['volumes'][number];

/** A mistyped folder must not cost a tape's room before it is noticed. */
function checkSources({ folders, files }: Plan): void {
  if (folders.length + files.length === 0) throw usageError('the plan names no folders and no files');
  for (const folder of folders) {
    const stats = lstatSync(folder, { throwIfNoEntry: false });
    const problem = !stats
      ? 'does not exist; correct the plan'
      : stats.isSymbolicLink()
        ? 'is a link; name its target in the plan'
        : 'is not a folder; name it under "files"';
    if (!stats?.isDirectory()) throw new TapeError('ENOENT', `${folder} ${problem}. Nothing was written`);
  }
  const folder = files.find((file) => lstatSync(file, { throwIfNoEntry: false })?.isDirectory());
  if (folder) throw new TapeError('EISDIR', `${folder} is a folder; name it under "folders". Nothing was written`);
}

class Backup {
  readonly run: Run;
  severity: Problem['severity'] | undefined;
  private readonly base: Run | undefined;
  private readonly usedTapes = new Set<string>();
  private last: Place | undefined;

  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly options: BackupOptions,
  ) {
    this.base = catalog.runs.findLast((run) => run.level < options.level && catalog.chainOf(run));
    if (options.level > 0 && !this.base)
      options.onNotice?.('there is no backup of a lower level, so this one is a level 0');
    // Later than any other, even if the clock has been set back.
    const time = Math.max(Date.now(), ...catalog.runs.slice(-1).map(({ id }) => timeOfRun(id) + 1));
    this.run = {
      id: runId(time),
      time: new Date(time).toISOString(),
      level: this.base ? options.level : 0,
      base: this.base?.id ?? null,
      problems: 0,
      archives: [],
    };
  }

  async write(folder: string | null, parts: number): Promise<void> {
    const { plan, catalog, options, run, base } = this;
    const part = run.archives.length + 1;
    const label = labelText({ plan: plan.name, run: run.id, level: run.level, part, parts, base: run.base });
    const [members, digest, volumes] = [new MemberList(excluder(plan.exclude)), new Digest(), [] as Place[]];
    const basePart = 1 + (base?.archives.findIndex((archive) => archive.folder === folder) ?? -1);
    const previous =
      folder !== null && basePart > 0 ? loadSnapshot(catalog.snapshotFile(base!.id, basePart)) : undefined;
    if (folder !== null && base && !previous)
      options.onNotice?.(`the lower level has no snapshot of ${folder}, so all of it is stored`);
    const changes = folder === null ? undefined : await ChangeTracker.start(previous, options);

    const job = new Job('backup', plan.tape, {
      ...options,
      onMember: (member) => members.add(member),
      onProblem: (problem) => (members.addFlawed(problem.name), options.onProblem?.(problem)),
    });
    const { blockingFactor, format, exclude, verify } = plan;
    const writing = {
      ...{
        ...options,
        blockingFactor,
        format,
        verify,
        label,
        sparse: true,
        oneFileSystem: true,
        exclude: folder === null ? [] : exclude,
      },
      nextVolume: ({ rejected }: { rejected?: TapeError | undefined }) => (rejected ? undefined : plan.tape),
      openVolume: (_address: string, volume: number) =>
        this.mountToWrite(volumeLabel(label, volume), volumes.length > 0, (place) => (volumes[volume - 1] = place)),
    };
    const trailer = (): Buffer[] => {
      // With a seal, a rebuilt catalog would count it.
      if (folder !== null && members.folder === null)
        throw new TapeError('EIO', `${folder} could not be stored at all; see the messages above, and the exclusions`);
      return encodeSeal(digest.sums.sha256, job.problemCount);
    };
    await writeArchive(plan.tape, folder === null ? plan.files : [folder], writing, job, {
      changes,
      onBytes: digest.add,
      trailer,
    }).catch((error: unknown) => Promise.reject(job.explain(error)));

    await catalog.saveMembers(run.id, part, members);
    if (changes) await saveSnapshot(catalog.snapshotFile(run.id, part), changes.snapshot);
    run.problems += job.problemCount;
    if (this.severity !== 'failed') this.severity = job.severity ?? this.severity;
    run.archives.push({ label, folder, volumes, members: members.count, ...digest.sums });
    options.onArchive?.(run.archives.at(-1)!);
  }

  async commit(): Promise<void> {
    const { catalog, run } = this;
    await catalog.commit(run);
    // No later level will ever go on from these.
    for (const { id, level, archives } of catalog.runs) {
      if (id < run.id && level >= run.level)
        archives.forEach((_, i) => rmSync(catalog.snapshotFile(id, i + 1), { force: true }));
    }
  }

  private async mountToWrite(label: string, afterFullTape: boolean, note: (place: Place) => void): Promise<BulkDevice> {
    const { plan, options, usedTapes } = this;
    if (
      afterFullTape &&
      !(await options.changeTape({ action: 'write', reason: `the tape ${this.last!.tape} is full` }))
    ) {
      throw new TapeError(
        'ERR_NO_TAPE',
        `the tape ${this.last!.tape} is full, and no other was given; set on-tape-change in the plan`,
      );
    }
    return mount(
      plan.tape,
      { access: 'read-write', create: /\.tap$/i.test(plan.tape) },
      options,
      { action: 'write' },
      async (device) => {
        const { last } = this;
        // While the head stands where the last archive left it, the tape is the same and need not be rewound to be named.
        const goesOn =
          last &&
          !afterFullTape &&
          (await device.status()).fileNumber === last.file + 1 &&
          ((await device.tapeName()) ?? last.tape) === last.tape;
        let tape = goesOn ? last.tape : await nameOfTape(device);
        const isUsed = tape !== undefined && usedTapes.has(tape);
        if (isUsed && (afterFullTape || tape !== last?.tape)) throw wrongVolume(plan.tape, `the tape ${tape} is full`);
        const overwrites = options.overwrite && !isUsed;
        if (overwrites) await this.clear(device);
        if (overwrites || tape === undefined) tape = (await device.tapeName()) ?? nameFromLabel(label)!;
        usedTapes.add(tape);
        note((this.last = { tape, file: overwrites ? 0 : await moveToEnd(device) }));
      },
    );
  }

  /** Empties the tape, and takes the backups that were on it out of the catalog. */
  private async clear(device: BulkDevice): Promise<void> {
    const { catalog, base } = this;
    const ids = new Set((await mapTape(device)).map(({ label }) => parseLabel(label)?.run));
    if (ids.has(this.run.id) || (base && catalog.chainOf(base)!.some(({ id }) => ids.has(id)))) {
      throw wrongVolume(this.plan.tape, 'the tape holds a backup that this one builds on, so it is not overwritten');
    }
    await device.operate('rewind');
    // A tape that refuses this keeps its backups, and so must the catalog.
    await device.operate('weof');
    for (const { id } of catalog.runs.filter((run) => ids.has(run.id))) {
      await catalog.forget(id);
      this.options.onNotice?.(`the backup ${id} is overwritten, and is taken out of the catalog`);
    }
    await device.operate('rewind');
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
    const sources = [...plan.folders, ...(plan.files.length > 0 ? [null] : [])];
    for (const folder of sources) await backup.write(folder, sources.length);
    await backup.commit();
    return { run: backup.run, severity: backup.severity };
  });
}
