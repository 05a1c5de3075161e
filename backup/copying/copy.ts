// Gives each of a plan's copies what it lacks. It reads tapes only, and needs no private key.
import type { Drive } from '../../archive/drive/drive.js';
import { namesInStack } from '../../shared/device/changer.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { describeError, hasCode, usageError } from '../../shared/system/errors.js';
import { AllCopies } from '../catalog/all-copies.js';
import { Catalog } from '../catalog/catalog.js';
import { requireRuns } from '../catalog/choose-run.js';
import { describeChainDamage } from '../catalog/damage.js';
import { folderOfCopy, MAIN_COPY } from '../names/copy-names.js';
import { findCopy, planOfCopy } from '../plan/copy-plan.js';
import { isLoneTape } from '../plan/drive-places.js';
import type { Copy, Plan } from '../plan/plan.js';
import { volumesOnSite } from '../records/instances.js';
import { dataVolumesOf, type Run, type Volume } from '../records/run.js';
import { keptInCopy } from '../rotation/copy-retention.js';
import { noteExpiries } from '../rotation/retention.js';
import { noteRoom } from '../rotation/room.js';
import { followRenames } from '../tapes/audit.js';
import { withDrives, type BackupContext, type PlanDrives } from '../tapes/own-drive.js';
import { absenceAt, type Absence } from './absent-tapes.js';
import { auditTapesOf } from './audit-tapes.js';
import { CopyWriter } from './copy-writer.js';
import { exportTapes } from './export.js';
import { workFor, type CopyScope, type Work } from './lacking.js';
import { noteLastInstances } from './last-instances.js';

export interface CopyOptions extends BackupContext {
  /** Called with a line for each run that is copied, and for each tape that is exported. */
  onReport?: ((line: string) => void) | undefined;
}

export interface CopyResult {
  copy: string;
  /** Each run as it has been written to the copy. */
  written: Run[];
  failures: string[];
}

class CopyJob {
  readonly result: CopyResult;
  private exported: string[] = [];
  private absentNames = '';

  constructor(
    private readonly plan: Plan,
    private readonly copy: Copy,
    private readonly scope: CopyScope,
    private readonly options: CopyOptions,
  ) {
    this.result = { copy: copy.name, written: [], failures: [] };
  }

  /** Never throws. */
  async run(): Promise<void> {
    const { plan, copy, scope, options } = this;
    try {
      const all = new AllCopies(plan.catalog);
      requireRuns(all);
      const work = workFor(plan, all, copy.name, scope);
      const runs = all.copies.get(copy.name)?.runs ?? [];
      this.reportImpossible(work);
      await withDrives(plan, options, async (drives) => {
        const lacksAbsent = async (): Promise<boolean> =>
          workFor(plan, all, copy.name, scope, await this.findAbsent(drives.of(copy.name), runs)).runs.length > 0;
        if (work.runs.length > 0 || this.vouches || (await lacksAbsent())) await this.runOn(drives, runs.length === 0);
      });
      const { written, failures } = this.result;
      if (written.length + failures.length === 0 && !scope.export) {
        options.onReport?.(`nothing is left to copy to ${copy.name}`);
      }
    } catch (error) {
      this.fail(describeError(error) + (hasCode(error, 'ERR_TOKEN') ? ', or give the copy its own "token-file"' : ''));
    }
  }

  /** Whether the user is about to rely on runs that the copy had already: to take them away, or to discard a tape. */
  private get vouches(): boolean {
    const { at, tape, freshTape, export: exports } = this.scope;
    return !freshTape && ((at ?? tape) !== undefined || exports === true);
  }

  private readonly fail = (reason: string): void => {
    this.result.failures.push(reason);
    this.options.onProblem?.({ name: `the copy ${this.copy.name}`, code: 'ERR_COPY', reason, severity: 'failed' });
  };

  /** Nothing will change for these runs, so they fail only a job that has asked for them. */
  private reportImpossible({ impossible }: Work): void {
    for (const { run, reason, isAskedFor } of impossible) {
      const text = `the backup ${run.id} cannot be copied: ${reason}`;
      if (isAskedFor) this.fail(text);
      else this.options.onNotice?.(`warning: ${text}`);
    }
  }

  private async findAbsent(drive: Drive, runs: Run[]): Promise<Absence> {
    const absence = await absenceAt(drive, runs);
    const missed = runs.flatMap(dataVolumesOf).filter((volume) => absence.volumes.has(volume));
    const names = [...new Set(missed.map(({ tape }) => tape))].join(', ');
    const next = 'tapes leave by "tapewire copy --export", and a lost one by "tapewire forget --tape"';
    if (names && names !== this.absentNames) {
      drive.notice(`warning: the copy ${this.copy.name} no longer has ${names} at hand; ${next}`);
    }
    this.absentNames = names;
    return absence;
  }

  /** The catalog is locked only after the turns are taken, so that a verify before this job can note what it finds. */
  private async runOn(drives: PlanDrives, isNew: boolean): Promise<void> {
    const { plan, copy, options } = this;
    // The copy's own settings apply to a drive that it shares.
    const drive = drives.of(copy.name);
    const main = drives.of(MAIN_COPY);
    const { address } = drive;
    const sharer = drives.names.find((name) => name !== copy.name && drives.of(name) === drive);
    if (sharer && isLoneTape(address)) {
      throw usageError(`${address} is the tape of the copy ${sharer} too; name another`);
    }
    // Another copy may have all that is needed, so a failure here counts only when the drive is wanted.
    const takeMain = (): Promise<unknown> => drives.take(main).catch(() => undefined);
    // Two plans that copy to each other's drives take them in the same order.
    if (main.address < address) await takeMain();
    await drives.take(drive, { mayBeNew: isNew });
    await takeMain();
    const loaded = main === drive ? await ownTapeIn(drive) : undefined;
    try {
      await Catalog.change(folderOfCopy(plan.catalog, copy.name), (catalog) => this.write(drives, catalog));
    } finally {
      const isWanted = loaded !== undefined && !this.exported.includes(loaded) && !options.signal?.aborted;
      if (isWanted) await loadAgain(drive, loaded);
    }
  }

  private async write(drives: PlanDrives, catalog: Catalog): Promise<void> {
    const { plan, copy, scope, options, result } = this;
    const drive = drives.of(copy.name);
    const listed = await drive.changer.list();
    if (listed) await followRenames(catalog, listed);
    if (this.vouches) await auditTapesOf(this.reliedOn(catalog), drive, catalog, scope.tape);
    const absence = await this.findAbsent(drive, catalog.runs);
    const held = await noteLastInstances(plan, copy, catalog, drives);
    const tried = new Set<string>();
    let health: DriveHealth = {};
    const onHealth = (latest: DriveHealth): void => {
      health = latest;
    };
    // Appending to a tape may show that it has lost runs, which a further round then writes again.
    for (let round = scope; ; round = { ...round, freshTape: false }) {
      const all = new AllCopies(plan.catalog, [catalog]);
      const work = workFor(plan, all, copy.name, round, absence);
      const runs = work.runs.filter(({ id }) => !tried.has(id));
      if (runs.length === 0) break;
      for (const { id } of runs) tried.add(id);
      const writer = new CopyWriter(plan, copy, all, drives, {
        ...options,
        written: result.written,
        fail: this.fail,
        onHealth,
      });
      held.push(...work.needed);
      await writer.write(runs, held, round.freshTape === true);
    }
    for (const { id } of result.failures.length === 0 ? result.written : []) {
      const harm = describeChainDamage(catalog.find(id)!, catalog);
      if (harm) this.fail(`the backup ${id} is copied, but in this copy ${harm}`);
    }
    await noteExpiries(planOfCopy(plan, copy.name), catalog);
    if (scope.export) await this.export(drive, catalog, absence.volumes);
    await noteRoom(planOfCopy(plan, copy.name), catalog, drive, health);
  }

  private reliedOn(catalog: Catalog): Run[] {
    const { plan, copy, scope } = this;
    const all = new AllCopies(plan.catalog, [catalog]);
    const needed = workFor(plan, all, copy.name, scope).needed.flatMap(({ id }) => catalog.find(id) ?? []);
    return [...new Set([...needed, ...(scope.export ? keptInCopy(plan, all, copy.name).keys() : [])])];
  }

  /** Tapes leave only when all is on them. */
  private async export(drive: Drive, catalog: Catalog, absent: Set<Volume>): Promise<void> {
    const { plan, copy, scope, options, result } = this;
    if (result.failures.length > 0) return drive.notice('no tape is exported, since the copy is not complete');
    const kept = keptInCopy(plan, new AllCopies(plan.catalog, [catalog]), copy.name);
    const runs = scope.freshTape ? result.written : [...kept.keys(), ...result.written];
    const here = volumesOnSite(runs).filter((volume) => !absent.has(volume));
    const names = [...new Set(here.map(({ tape }) => tape))];
    if (names.length === 0) return options.onReport?.(`the copy ${copy.name} has no tape left to export`);
    const damaged = runs.filter(({ archives }) => archives.some((archive) => archive.damaged && !archive.exported));
    await exportTapes(names, drive, catalog, (line) => options.onReport?.(line));
    this.exported = names;
    for (const { id } of damaged) {
      this.fail(`the backup ${id} is damaged on the exported tapes, and no copy can mend it`);
    }
  }
}

async function ownTapeIn(drive: Drive): Promise<string | undefined> {
  const listed = drive.usesChanger ? await drive.changer.list() : undefined;
  return namesInStack(listed?.filter(({ borrowed }) => !borrowed) ?? [])[0];
}

/** Other programs expect the plan's drive to have the tape that it had. */
async function loadAgain(drive: Drive, name: string): Promise<void> {
  await drive.leave();
  if ((await ownTapeIn(drive)) === name) return;
  await drive.changer.load(name).catch((error: unknown) => drive.notice(`warning: ${describeError(error)}`));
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
export async function copyBackups(plan: Plan, scope: CopyScope, options: CopyOptions): Promise<CopyResult[]> {
  const jobs = copiesIn(plan, scope).map((copy) => new CopyJob(plan, copy, scope, options));
  for (const job of jobs) await job.run();
  return jobs.map(({ result }) => result);
}
