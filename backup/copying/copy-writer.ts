// Takes runs into one copy, each from its sources to its entry in that copy's catalog, with further tries.
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { hasCode, ignoring, reasonOf } from '../../shared/system/errors.js';
import { formatSize } from '../../shared/text/sizes.js';
import { isFullyIndexed, type AllCopies } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { planOfCopy } from '../plan/copy-plan.js';
import type { Copy, Plan } from '../plan/plan.js';
import { addTwin, instancesOf } from '../records/instances.js';
import { bytesOf, ownArchivesOf, tapesOf, type Run } from '../records/run.js';
import { keptInCopy, wantedInCopy } from '../rotation/copy-retention.js';
import { InstanceFinder } from '../tapes/instance-finder.js';
import type { BackupContext, PlanDrives } from '../tapes/own-drive.js';
import { RunCopier, type CopyTarget } from './run-copier.js';
import { RunSources, TRY_AGAIN, type Source } from './run-sources.js';
import { Spool } from './spool.js';

interface WriterOptions extends BackupContext, Pick<CopyTarget, 'onHealth'> {
  onReport?: ((line: string) => void) | undefined;
  /** Gets each run that has been committed, with only its new instances. */
  written: Run[];
  /** Called for a run that is not copied whole. */
  fail: (reason: string) => void;
}

/** One try may meet damage, another a missing tape, and a third a tape that fails a write. */
const MAX_TRIES = 5;

/** Adds the instances that the copy had before. They are on its tapes still, and may help to mend this one. */
function withEarlier(fresh: Run, catalog: Catalog): Run {
  const copied = structuredClone(fresh);
  const earlier = catalog.find(copied.id);
  for (const old of earlier && isFullyIndexed(earlier) ? ownArchivesOf(earlier) : []) {
    const archive = ownArchivesOf(copied).find(({ label }) => label === old.label);
    if (archive) for (const twin of instancesOf(old)) addTwin(archive, twin);
  }
  const touched = new Set([...(earlier ? tapesOf(earlier) : []), ...(catalog.dropped.find(copied.id)?.tapes ?? [])]);
  const spoiledTapes = [...touched].filter((tape) => !tapesOf(copied).includes(tape));
  return spoiledTapes.length > 0 ? { ...copied, spoiledTapes } : copied;
}

export class CopyWriter {
  private readonly catalog: Catalog;
  private readonly drive: Drive;
  private readonly instances: InstanceFinder;
  private readonly spool: Spool;
  private readonly refusals = new Map<string, string>();

  /** The job must have the turn at the copy's drive, and the lock of its catalog. */
  constructor(
    private readonly plan: Plan,
    private readonly copy: Copy,
    private readonly all: AllCopies,
    drives: PlanDrives,
    private readonly options: WriterOptions,
  ) {
    this.catalog = all.copies.get(copy.name)!;
    this.drive = drives.of(copy.name);
    this.instances = new InstanceFinder(drives, all, options);
    this.instances.looksFirst = true;
    this.spool = new Spool(planOfCopy(plan, copy.name), copy.spool);
  }

  /**
   * Writes `runs`, and recycles none of `held`. A run that cannot be read costs only itself. A failure of the copy's own
   * drive is thrown.
   */
  async write(runs: Run[], held: Run[], startsSet: boolean): Promise<void> {
    const { plan, copy, all, catalog, drive, refusals, options } = this;
    const { name } = copy;
    const chains = [...runs, ...held].flatMap((run) => all.chainOf(run));
    const needed = [...chains, ...wantedInCopy(plan, all, name), ...keptInCopy(plan, all, name).keys()];
    const neededIds = new Set(needed.map(({ id }) => id));
    options.onTotal?.(runs.reduce((sum, run) => sum + bytesOf(run), 0));
    try {
      for (const run of runs) {
        const spared = catalog.runs.filter(({ id }) => neededIds.has(id));
        const target = {
          plan: planOfCopy(plan, name),
          name,
          drive,
          catalog,
          spared,
          refusals,
          onHealth: options.onHealth,
        };
        await this.copyRun(run, { ...target, startsSet: startsSet && options.written.length === 0 });
      }
    } finally {
      this.spool.clear();
      await this.instances.finish(name);
    }
  }

  private async copyRun(run: Run, target: CopyTarget): Promise<void> {
    const { signal, onNotice, fail } = this.options;
    const sources = new RunSources(run, this.instances, new Reporter('copy', this.plan.tape, { signal, onNotice }));
    try {
      for (let tries = 1; tries <= MAX_TRIES; tries++) {
        const prepared = await this.prepare(run, sources);
        if (!prepared || (await this.tryToWrite(run, prepared, target))) return;
      }
      fail(`the backup ${run.id} is not copied, after ${MAX_TRIES} tries`);
    } finally {
      await sources.close();
    }
  }

  private async prepare({ id }: Run, sources: RunSources): Promise<Source[] | undefined> {
    const { fail } = this.options;
    try {
      const prepared = await sources.prepare();
      const hasThatDamage = this.catalog.find(id)?.archives.some(({ copiedDamage }) => copiedDamage);
      if (!hasThatDamage || prepared.every(({ unmended }) => unmended === 0)) return prepared;
      fail(`the backup ${id} is still damaged in every copy that could be read`);
    } catch (error) {
      if (!hasCode(error, 'ERR_HURT', 'ERR_LOST', 'ERR_NO_TAPE', 'ERR_STUCK', 'ERR_CATALOG')) throw error;
      fail(`the backup ${id} is not copied: ${reasonOf(error)}`);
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
    const tapes = tapesOf(copied);
    await catalog.save(withEarlier(copied, catalog));
    await catalog.badTapes.remove(({ tape, kind }) => kind === 'write' && tapes.includes(tape));
    options.written.push(copied);
    const where = `${formatSize(bytesOf(copied))} on ${tapes.join(', ')}`;
    options.onReport?.(`backup ${id}, level ${level}, is copied to ${copy.name} (${where})`);
    if (!copied.archives.some(({ damaged }) => damaged)) return;
    const next = `"tapewire verify --at ${id} --copy ${copy.name}" names the files`;
    options.fail(`the backup ${id} is copied with its damage; ${next}`);
  }
}
