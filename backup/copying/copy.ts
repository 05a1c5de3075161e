// Gives each of a plan's copies what it lacks. It reads tapes only, and needs no private key.
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { isImageName } from '../../shared/device/image-name.js';
import { isStoreUrl } from '../../shared/device/store-url.js';
import { namesInStack } from '../../shared/device/changer.js';
import { describeError, hasCode, ignoring, reasonOf, usageError } from '../../shared/system/errors.js';
import { formatSize } from '../../shared/text/sizes.js';
import { AllCopies, isFullyIndexed } from '../catalog/all-copies.js';
import { Catalog } from '../catalog/catalog.js';
import { requireRuns } from '../catalog/choose-run.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { findCopy, planOfCopy } from '../plan/copy-plan.js';
import type { Copy, Plan } from '../plan/plan.js';
import { addTwin, instancesOf } from '../records/instances.js';
import { bytesOf, ownArchivesOf, tapesOf, type Run } from '../records/run.js';
import { keptInCopy, wantedInCopy } from '../rotation/copy-retention.js';
import { noteExpiries } from '../rotation/retention.js';
import { followRenames } from '../tapes/audit.js';
import { InstanceFinder } from '../tapes/instance-finder.js';
import { withDrives, type BackupContext, type PlanDrives } from '../tapes/own-drive.js';
import { exportTapes, tapesStillHere } from './export.js';
import { workFor, type CopyScope, type Work } from './lacking.js';
import { RunCopier, type CopyTarget } from './run-copier.js';
import { RunSources, TRY_AGAIN, type Source } from './run-sources.js';
import { Spool } from './spool.js';

export interface CopyOptions extends BackupContext {
  /** Called with a line for each run that is copied, and for each tape that is exported. */
  onReport?: ((line: string) => void) | undefined;
}

export interface Copied {
  /** Each run as the copy has it now. */
  runs: { copy: string; run: Run }[];
  exported: string[];
  failures: { copy: string; reason: string }[];
}

/** One try may meet damage, another a missing tape, and a third a tape that fails a write. */
const MAX_TRIES = 5;

/** Adds the instances that the copy had before. They are on its tapes still, and may help to mend this one. */
function withEarlier(copied: Run, catalog: Catalog): Run {
  const earlier = catalog.find(copied.id);
  for (const old of earlier && isFullyIndexed(earlier) ? ownArchivesOf(earlier) : []) {
    const archive = ownArchivesOf(copied).find(({ label }) => label === old.label);
    if (archive) for (const twin of instancesOf(old)) addTwin(archive, twin);
  }
  const touched = new Set([...(earlier ? tapesOf(earlier) : []), ...(catalog.dropped.find(copied.id)?.tapes ?? [])]);
  const spoiledTapes = [...touched].filter((tape) => !tapesOf(copied).includes(tape));
  return spoiledTapes.length > 0 ? { ...copied, spoiledTapes } : copied;
}

class CopyJob {
  private readonly plan: Plan;
  private readonly drive: Drive;
  private readonly spool: Spool;
  private readonly refusals = new Map<string, string>();
  private readonly written: Run[] = [];

  constructor(
    private readonly whole: Plan,
    private readonly copy: Copy,
    private readonly catalog: Catalog,
    private readonly drives: PlanDrives,
    private readonly options: CopyOptions,
    private readonly result: Copied,
  ) {
    this.plan = planOfCopy(whole, copy.name);
    this.drive = drives.of(copy.name);
    this.spool = new Spool(this.plan, copy.spool);
  }

  async run(scope: CopyScope): Promise<void> {
    const { drive, catalog } = this;
    let work = this.workFor(scope);
    if (work.runs.length > 0 || scope.export) {
      const loaded = await this.takeDrives();
      // A backup that went first may have recycled a tape.
      work = this.workFor(scope);
      try {
        await this.copyRuns(work.runs, scope);
        if (scope.export) await this.export(scope);
      } finally {
        this.spool.clear();
        if (loaded !== undefined && !this.options.signal?.aborted) await this.loadAgain(loaded);
      }
      await noteExpiries(this.plan, catalog);
    } else if (work.impossible.size === 0) this.options.onReport?.(`the copy ${this.copy.name} lacks nothing`);
    for (const [{ id }, reason] of work.impossible) {
      const text = `the backup ${id} cannot be copied: ${reason}`;
      // Nothing will ever change that, so it must not fail every night.
      if ((scope.at ?? scope.tape) === undefined) drive.notice(`warning: ${text}`);
      else this.fail(text);
    }
  }

  fail(reason: string): void {
    const { name } = this.copy;
    this.result.failures.push({ copy: name, reason });
    this.options.onProblem?.({ name: `the copy ${name}`, code: 'ERR_COPY', reason, severity: 'failed' });
  }

  private readAll(): AllCopies {
    return new AllCopies(this.whole.catalog, [this.catalog]);
  }

  private workFor(scope: CopyScope): Work {
    return workFor(this.whole, this.readAll(), this.copy.name, scope);
  }

  /**
   * Two plans that copy to each other's drives take them in the same order. If the copy shares the plan's drive, the
   * name of the tape in that is returned.
   */
  private async takeDrives(): Promise<string | undefined> {
    const { drive, drives, catalog } = this;
    const main = drives.of(MAIN_COPY);
    const { address } = drive;
    if (main === drive && (isImageName(address) || isStoreUrl(address))) {
      throw usageError(`${address} is the plan's own tape, and a copy needs another`);
    }
    // Another copy may have all that is needed, so a failure counts only when the drive is wanted.
    const takeMain = (): Promise<unknown> => drives.take(main).catch(() => undefined);
    if (main.address < address) await takeMain();
    await drives.take(drive, { mayBeNew: catalog.runs.length === 0 });
    await takeMain();
    const listed = await drive.changer.list();
    if (listed) await followRenames(catalog, listed);
    return main === drive && drive.usesChanger
      ? namesInStack(listed?.filter(({ borrowed }) => !borrowed) ?? [])[0]
      : undefined;
  }

  /** Other programs expect the drive to have the tape that it had. */
  private async loadAgain(name: string): Promise<void> {
    const { drive, result } = this;
    await drive.leave();
    if (result.exported.includes(name) || namesInStack((await drive.changer.list()) ?? [])[0] === name) return;
    await drive.changer.load(name).catch((error: unknown) => drive.notice(`warning: ${describeError(error)}`));
  }

  private async copyRuns(runs: Run[], scope: CopyScope): Promise<void> {
    const { whole, copy, options } = this;
    const all = this.readAll();
    const instances = new InstanceFinder(this.drives, all, options);
    instances.looksFirst = true;
    const needed = [
      ...runs.flatMap((run) => all.chainOf(run)),
      ...wantedInCopy(whole, all, copy.name),
      ...keptInCopy(whole, all, copy.name).keys(),
    ];
    const spared = new Set(needed.map(({ id }) => id));
    options.onTotal?.(runs.reduce((sum, run) => sum + bytesOf(run), 0));
    try {
      for (const run of runs) await this.copyRun(run, instances, spared, scope);
    } finally {
      await instances.finish(copy.name);
    }
  }

  /** A run that cannot be read costs only itself. Any failure of the copy's own drive ends the job. */
  private async copyRun(
    run: Run,
    instances: InstanceFinder,
    spared: Set<string>,
    { freshTape = false }: CopyScope,
  ): Promise<void> {
    const { plan, copy, drive, catalog, refusals, options } = this;
    const sources = new RunSources(run, instances, new Reporter('copy', this.whole.tape, { signal: options.signal }));
    try {
      for (let tries = 1; tries <= MAX_TRIES; tries++) {
        const prepared = await this.prepare(run, sources);
        if (!prepared) return;
        const startsSet = freshTape && this.written.length === 0;
        const target: CopyTarget = {
          plan,
          name: copy.name,
          drive,
          catalog,
          spared: catalog.runs.filter(({ id }) => spared.has(id)),
          startsSet,
          refusals,
        };
        if (await this.tryToWrite(run, prepared, target)) return;
      }
      this.fail(`the backup ${run.id} is not copied, after ${MAX_TRIES} tries`);
    } finally {
      await sources.close();
    }
  }

  private async prepare(run: Run, sources: RunSources): Promise<Source[] | undefined> {
    try {
      const prepared = await sources.prepare();
      const hasThatDamage = this.catalog.find(run.id)?.archives.some(({ copiedDamage }) => copiedDamage);
      if (!hasThatDamage || prepared.every(({ unmended }) => unmended === 0)) return prepared;
      this.fail(`the backup ${run.id} is still damaged in every copy that could be read`);
    } catch (error) {
      if (!hasCode(error, 'ERR_HURT', 'ERR_LOST', 'ERR_NO_TAPE', 'ERR_STUCK', 'ERR_CATALOG')) throw error;
      this.fail(`the backup ${run.id} is not copied: ${reasonOf(error)}`);
    }
    return undefined;
  }

  private async spooled(run: Run, sources: Source[]): Promise<Source[]> {
    if (!sources.some(({ finder }) => finder.drive === this.drive)) return sources;
    this.spool.begin(bytesOf(run));
    const spooled: Source[] = [];
    for (const source of sources) spooled.push({ ...source, bytes: await this.spool.add(source.bytes()) });
    return spooled;
  }

  private async tryToWrite(run: Run, sources: Source[], target: CopyTarget): Promise<boolean> {
    const { catalog, drive, options } = this;
    if (!catalog.find(run.id)) catalog.beginDraft(run.id);
    try {
      const copied = await new RunCopier(run, target, options).write(await this.spooled(run, sources));
      if (copied) await this.commit(copied);
      return copied !== undefined;
    } catch (error) {
      if (!hasCode(error, TRY_AGAIN, 'ERR_UNSTEADY')) throw error;
      drive.notice(`${reasonOf(error)}, so the copy of ${run.id} starts again`);
      return false;
    } finally {
      ignoring(['ERR_CATALOG'], () => catalog.discardDraft(run.id));
    }
  }

  private async commit(copied: Run): Promise<void> {
    const { catalog, copy, options } = this;
    const { id, level } = copied;
    const fresh = structuredClone(copied);
    const tapes = tapesOf(fresh);
    await catalog.save(withEarlier(copied, catalog));
    await catalog.badTapes.remove(({ tape, kind }) => kind === 'write' && tapes.includes(tape));
    this.written.push(fresh);
    this.result.runs.push({ copy: copy.name, run: fresh });
    options.onReport?.(
      `backup ${id}, level ${level}, is copied to ${copy.name} (${formatSize(bytesOf(fresh))} on ${tapes.join(', ')})`,
    );
    if (!fresh.archives.some(({ damaged }) => damaged)) return;
    this.fail(
      `the backup ${id} is copied with its damage; "tapewire verify --at ${id} --copy ${copy.name}" names the files`,
    );
  }

  /** Tapes leave only when all is on them. */
  private async export({ freshTape }: CopyScope): Promise<void> {
    const { whole, copy, drive, catalog, options, result } = this;
    if (result.failures.some((failure) => failure.copy === copy.name)) {
      return drive.notice('no tape is exported, since the copy is not complete');
    }
    const names = tapesStillHere(freshTape ? this.written : [...keptInCopy(whole, this.readAll(), copy.name).keys()]);
    if (names.length === 0) return options.onReport?.(`the copy ${copy.name} has no tape left to export`);
    await exportTapes(names, drive, catalog, (line) => options.onReport?.(line));
    result.exported.push(...names);
  }
}

function copiesIn(plan: Plan, { name, at, tape, freshTape, export: exports }: CopyScope): Copy[] {
  const { copies = [] } = plan;
  const names = copies.map((copy) => copy.name).join(', ');
  if (copies.length === 0) throw usageError('the plan has no copy; add [[copies]] at its end, with a name and a tape');
  if (at !== undefined && tape !== undefined) throw usageError('give only one of "at" and "tape"');
  const named = name === undefined ? undefined : findCopy(plan, name);
  if (name !== undefined && !named) throw usageError(`the plan has no copy "${name}"; its copies are ${names}`);
  const isNarrow = (at ?? tape) !== undefined || freshTape === true || exports === true;
  if (!named && isNarrow && copies.length > 1) throw usageError(`say which copy is meant: ${names}`);
  return named ? [named] : copies;
}

/** Throws only for a mistake in the scope. A copy that fails is reported, and the others are still made. */
export async function copyBackups(plan: Plan, scope: CopyScope, options: CopyOptions): Promise<Copied> {
  const result: Copied = { runs: [], exported: [], failures: [] };
  for (const copy of copiesIn(plan, scope)) {
    const work = (drives: PlanDrives): Promise<void> => {
      requireRuns(new AllCopies(plan.catalog));
      return Catalog.change(planOfCopy(plan, copy.name).catalog, (catalog) =>
        new CopyJob(plan, copy, catalog, drives, options, result).run(scope),
      );
    };
    await withDrives(plan, options, async (drives) => work(drives)).catch((error: unknown) => {
      const reason = describeError(error);
      result.failures.push({ copy: copy.name, reason });
      options.onProblem?.({ name: `the copy ${copy.name}`, code: 'ERR_COPY', reason, severity: 'failed' });
    });
  }
  return result;
}
