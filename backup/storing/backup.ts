import { statfsSync } from 'node:fs';
import type { Problem } from '../../archive/job.js';
import { ignoring, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { runHook } from '../../shared/system/hooks.js';
import { formatSize, KIB } from '../../shared/text/sizes.js';
import { Catalog, whileLocked } from '../catalog/catalog.js';
import { tapesOf, type Run } from '../catalog/run.js';
import { driveVariables } from '../drive-variables.js';
import { runId } from '../labels.js';
import { rememberLabelName } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import { TapePool } from '../rotation/pool.js';
import { noteExpiries } from '../rotation/retention.js';
import { rotates } from '../rotation/shelf.js';
import type { Sources } from '../sources/sources.js';
import { inTurn } from '../tapes/sharing.js';
import { isNameByContent, tapeNamesIn } from '../tapes/tape-name.js';
import { requireTapesUnlessFirst } from '../tapes/wrong-place.js';
import { latestLowerRun } from './base.js';
import { estimateRun, totalOf } from './estimate.js';
import { atLevelOrFull, checkedSources, checkPlanFits, chooseLevel, outlineRun, type Outline } from './outline.js';
import { RunWriter, type RunWriterOptions } from './run-writer.js';

export interface BackupOptions extends Omit<RunWriterOptions, 'spared' | 'pool'> {
  /** By default the plan's `full-every` chooses. */
  level?: number | undefined;
}

interface BackupResult {
  run: Run;
  /** Says whether some files were not stored exactly. */
  severity: Problem['severity'] | undefined;
  /** The virtual tapes and barcodes of its lower levels that it has not seen itself. */
  unseenTapes: string[];
}

const LEAST_CATALOG_ROOM = 32 * KIB;

/** It is dated by the clock, and ordered behind all others whatever their dates. */
function newRun(plan: Plan, catalog: Catalog, { level, base }: Outline): Run {
  let time = Date.now();
  while (catalog.find(runId(time)) || catalog.dropped.find(runId(time))) time++;
  const latest = catalog.runs.at(-1);
  return {
    id: runId(time),
    time: new Date(time).toISOString(),
    order: Math.max(time, (latest?.order ?? 0) + 1),
    level,
    base: base?.id ?? null,
    previous: catalog.runs.findLast(({ unfinished }) => !unfinished)?.id,
    ...(plan.file && { planFile: plan.file }),
    problems: 0,
    exclude: plan.exclude,
    above: [],
    archives: [],
  };
}

function tapesOnlyOfLowerLevels(run: Run, catalog: Catalog): string[] {
  const own = tapesOf(run);
  return [...new Set(tapeNamesIn(catalog.chainOf(run)))].filter(
    (name) => !own.includes(name) && !isNameByContent(name),
  );
}

/** The run counts by now, so a failure here is only a warning. */
async function tidyCatalog(plan: Plan, catalog: Catalog, { onNotice }: BackupOptions): Promise<void> {
  try {
    catalog.dropSpentSnapshots();
    await noteExpiries(plan, catalog);
  } catch (error) {
    onNotice?.(`warning: the catalog could not note which backups have expired: ${reasonOf(error)}`);
  }
}

async function store(plan: Plan, catalog: Catalog, outline: Outline, options: RunWriterOptions): Promise<BackupResult> {
  const { onTotal } = options;
  if (onTotal) {
    onTotal(
      totalOf(await estimateRun(plan, catalog, outline, { ...options, onNotice: undefined, onProblem: undefined })),
    );
  }
  const run = newRun(plan, catalog, outline);
  const spared = [...(options.spared ?? []), ...outline.chain];
  const pool = rotates(plan) ? new TapePool(plan, catalog, { chain: outline.chain, spared }, options) : undefined;
  catalog.beginDraft(run.id);
  try {
    const writer = new RunWriter(plan, catalog, run, outline, { ...options, spared, pool });
    await writer.write();
    await catalog.save(run);
    await tidyCatalog(plan, catalog, options);
    return { run, severity: writer.severity, unseenTapes: tapesOnlyOfLowerLevels(run, catalog) };
  } catch (error) {
    // The next run would remove it too, but a full disk needs the room now.
    ignoring(['ERR_CATALOG'], () => catalog.discardDraft(run.id));
    throw error;
  }
}

/** Overwriting and recycling destroy before they store, so a catalog that cannot take the run must be noticed first. */
function checkRoomInCatalog({ folder, runs }: Catalog): void {
  const { bavail, bfree, bsize } = statfsSync(folder);
  const free = (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  let needed = LEAST_CATALOG_ROOM;
  for (const { index, snapshot } of runs.at(-1)?.archives ?? []) needed += (index?.bytes ?? 0) + (snapshot?.bytes ?? 0);
  if (free >= needed) return;
  const reason = `the catalog needs about ${formatSize(needed)}, and its disk has ${formatSize(free)}; make room. Nothing was overwritten`;
  throw new TapeError('ERR_CATALOG', reason, { address: folder });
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

function storeLevel(plan: Plan, level: number, sources: Sources, options: BackupOptions): Promise<BackupResult> {
  return Catalog.change(plan.catalog, async (catalog) => {
    if (options.overwrite || rotates(plan)) checkRoomInCatalog(catalog);
    await rememberLabelName(plan);
    // A harmed lower level is still the best backup there is, until the level 0 that replaces it has been stored.
    const lower = latestLowerRun(catalog, level);
    const sparing = { ...options, spared: lower ? catalog.chainOf(lower) : [] };
    return atLevelOrFull(level, options, async (actual) =>
      store(plan, catalog, outlineRun(actual, sources, catalog), sparing),
    );
  });
}

/** Resolves once the run is in the catalog. If it cannot build on a lower level, it becomes a level 0. */
export async function runBackup(plan: Plan, options: BackupOptions): Promise<BackupResult> {
  checkPlanFits(plan, options);
  // This lock keeps on-start from replacing a dump that an earlier run is still reading. The catalog itself stays free
  // until the run has the drive, so that a verify before it can note what it finds.
  return whileLocked(plan.catalog, 'running', async () => {
    const level = options.level ?? chooseLevel(plan, new Catalog(plan.catalog));
    options.onLog?.(`level ${level} to ${plan.tape} begins`);
    await runOnStart(plan, level, options);
    const catalog = new Catalog(plan.catalog);
    const sources = await checkedSources(plan, catalog, options);
    await requireTapesUnlessFirst(plan, catalog, options);
    return inTurn(plan, options, () => storeLevel(plan, level, sources, options));
  });
}
