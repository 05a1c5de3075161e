import type { Drive } from '../../archive/drive/drive.js';
import type { Problem } from '../../archive/reporter.js';
import { ignoring, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { runHook } from '../../shared/system/hooks.js';
import { AllCopies } from '../catalog/all-copies.js';
import { Catalog, whileLocked } from '../catalog/catalog.js';
import { refusalOfFullCatalog } from '../catalog/disk-room.js';
import type { Run } from '../records/run.js';
import { driveVariables } from '../plan/drive-variables.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { runId, timeOfRun } from '../names/labels.js';
import { rememberLabelName } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import { TapePool } from '../rotation/pool.js';
import { noteExpiries } from '../rotation/retention.js';
import { noteRoom } from '../rotation/room.js';
import { rotates } from '../rotation/shelf.js';
import type { Sources } from '../sources/sources.js';
import { followRenames, requireChainInChanger } from '../tapes/audit.js';
import { requireDrive } from '../tapes/drive-check.js';
import { requireTapesUnlessFirst, withDrives } from '../tapes/own-drive.js';
import { latestLowerRun } from '../catalog/base.js';
import { auditBaseTapes } from './base-tapes.js';
import { checkEncryption, type EncryptionOptions } from './encryption-checks.js';
import { estimateRun, totalOf } from './estimate.js';
import { setFailedTapeAside } from './failed-tape.js';
import { atLevelOrFull, checkedSources, checkPlanFits, chooseLevel, specifyRun, type RunSpec } from './run-spec.js';
import { identifyTarget, type OverwriteTarget } from './overwrite-target.js';
import { RunTapes, type RunResources } from './run-tapes.js';
import type { TapeCheckOptions } from './tape-checks.js';
import { RunWriter, type RunWriterOptions } from './run-writer.js';

export interface BackupOptions extends RunWriterOptions, TapeCheckOptions, EncryptionOptions {
  /** Writes the tape that is in the drive from its start. */
  overwrite?: boolean | undefined;
  /** By default the plan's `full-every` chooses the level. */
  level?: number | undefined;
}

interface BackupResult {
  run: Run;
  /** The worst severity of the run's problems, or undefined if every file was stored exactly. */
  severity: Problem['severity'] | undefined;
}

/** A new run is dated by the clock, and ordered after all others whatever their dates. */
function newRun(plan: Plan, catalog: Catalog, { level, base }: RunSpec): Run {
  let time = Date.now();
  while (catalog.find(runId(time)) || catalog.dropped.find(runId(time))) time++;
  const latest = catalog.runs.at(-1);
  return {
    id: runId(time),
    time: new Date(time).toISOString(),
    order: Math.max(time, (latest?.order ?? 0) + 1, ...catalog.locked.after(latest).map(timeOfRun)),
    level,
    base: base?.id ?? null,
    previous: catalog.runs.findLast(({ unfinished }) => !unfinished)?.id,
    ...(plan.file && { planFile: plan.file }),
    recipients: plan.encryptTo,
    problems: 0,
    exclude: plan.exclude,
    above: [],
    archives: [],
  };
}

/** The run is committed by now, so a failure here is only a warning. */
async function tidyCatalog(
  plan: Plan,
  catalog: Catalog,
  written: Set<string>,
  { onNotice }: BackupOptions,
): Promise<void> {
  try {
    await catalog.badTapes.remove(({ tape, kind }) => kind === 'write' && written.has(tape));
    catalog.dropSpentSnapshots();
    await noteExpiries(plan, catalog);
  } catch (error) {
    onNotice?.(`warning: the catalog could not note which backups have expired: ${reasonOf(error)}`);
  }
}

/** After the first tape that fails a write, the run starts again on another. `refusals` tells the pool to avoid it. */
async function store(
  plan: Plan,
  spec: RunSpec,
  given: Omit<RunResources, 'pool' | 'chain'> & { refusals: Map<string, string> },
  options: BackupOptions,
): Promise<BackupResult> {
  const { catalog, refusals } = given;
  const resources = { ...given, chain: spec.chain, spared: [...given.spared, ...spec.chain] };
  const pool = rotates(plan) ? new TapePool(plan, { ...resources, refusals: new Map(refusals) }, options) : undefined;
  const run = newRun(plan, catalog, spec);
  const tapes = new RunTapes(run.id, { ...resources, pool, othersTapes: plan.othersTapes }, options);
  catalog.beginDraft(run.id);
  try {
    const writer = new RunWriter(plan, catalog, run, spec, tapes, options);
    await writer.write();
    await catalog.save(run);
    await tidyCatalog(plan, catalog, tapes.used, options);
    await noteRoom(plan, catalog, given.drive, tapes.health.latest);
    return { run, severity: writer.severity };
  } catch (error) {
    // The next run would remove it too, but a full disk needs the room now.
    ignoring(['ERR_CATALOG'], () => catalog.discardDraft(run.id));
    if (!pool) throw error;
    await setFailedTapeAside(error, tapes.last, given);
    return store(plan, spec, given, options);
  }
}

/** Overwriting and recycling destroy before they store, so a catalog that cannot take the run must be noticed first. */
function requireRoomInCatalog(catalog: Catalog): void {
  const refused = refusalOfFullCatalog(catalog);
  if (!refused) return;
  throw new TapeError('ERR_CATALOG', `${refused.reason}; make room. Nothing was overwritten`, {
    address: catalog.folder,
  });
}

async function runOnStart({ onStart, tape }: Plan, level: number, options: BackupOptions): Promise<void> {
  if (!onStart) return;
  const { signal } = options;
  try {
    await runHook(onStart, { ...driveVariables(tape, options), TAPEWIRE_LEVEL: level }, signal);
  } catch (error) {
    throwIfAborted(signal);
    throw new TapeError('ERR_HOOK', `on-start: ${reasonOf(error)}. Nothing was written`);
  }
}

function storeLevel(
  plan: Plan,
  {
    level,
    sources,
    drive,
    target,
  }: { level: number; sources: Sources; drive: Drive; target: OverwriteTarget | undefined },
  options: BackupOptions,
): Promise<BackupResult> {
  return Catalog.change(plan.catalog, async (catalog) => {
    if (target || rotates(plan)) requireRoomInCatalog(catalog);
    await rememberLabelName(plan);
    const listed = await drive.changer.list();
    if (listed) await followRenames(catalog, listed);
    // A damaged lower level is still the best backup there is, until the level 0 that replaces it has been stored.
    const lower = latestLowerRun(catalog, level);
    const resources = {
      drive,
      catalog,
      target,
      spared: lower ? catalog.chainOf(lower) : [],
      refusals: new Map<string, string>(),
    };
    return atLevelOrFull(level, options, async (actual) => {
      const spec = specifyRun(plan, actual, sources, catalog);
      if (listed) requireChainInChanger(spec.chain, listed, catalog.runs);
      if (listed && drive.usesChanger) await auditBaseTapes(drive, spec.chain, listed, catalog);
      const quiet = { ...options, onNotice: undefined, onProblem: undefined };
      options.onTotal?.(totalOf(await estimateRun(plan, catalog, spec, quiet)));
      return store(plan, spec, resources, options);
    });
  });
}

async function backUpOn(drive: Drive, plan: Plan, options: BackupOptions): Promise<BackupResult> {
  const before = new Catalog(plan.catalog);
  // After a rebuild from a copy's tapes, only that copy knows the last backup.
  await checkEncryption(plan, before.runs.length > 0 ? before : new AllCopies(plan.catalog), options);
  const level = options.level ?? chooseLevel(plan, before);
  options.onLog?.(`level ${level} to ${plan.tape} begins`);
  await requireDrive(plan.tape, options);
  if (options.overwrite) await requireTapesUnlessFirst(plan, before, options);
  const target = options.overwrite ? await identifyTarget(drive, before.runs) : undefined;
  await runOnStart(plan, level, options);
  const catalog = new Catalog(plan.catalog);
  const sources = await checkedSources(plan, catalog, options);
  await requireTapesUnlessFirst(plan, catalog, options);
  await drive.take({ listsTapes: true });
  return storeLevel(plan, { level, sources, drive, target }, options);
}

/** Resolves once the run is in the catalog. If it cannot build on a lower level, it becomes a level 0. */
export async function runBackup(plan: Plan, options: BackupOptions): Promise<BackupResult> {
  checkPlanFits(plan, options);
  // This lock keeps on-start from replacing a dump that an earlier run is still reading. The catalog itself stays free
  // until the run has the drive, so that a verify before it can note what it finds.
  return whileLocked(plan.catalog, 'running', () =>
    withDrives(plan, options, (drives) => backUpOn(drives.of(MAIN_COPY), plan, options)),
  );
}
