import { statfsSync } from 'node:fs';
import type { Problem } from '../../archive/job.js';
import { hasCode, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { formatSize, KIB } from '../../shared/text/sizes.js';
import { Catalog } from '../catalog/catalog.js';
import { isDatedAfter } from '../catalog/choose-run.js';
import type { Run } from '../catalog/run.js';
import { runId } from '../labels.js';
import type { Plan } from '../plan.js';
import { isNameByContent, tapeNamesIn } from '../tapes/tape-name.js';
import { chooseBase, latestLowerRun } from './base.js';
import { RunWriter, type RunWriterOptions } from './run-writer.js';
import { checkSourcesExist, checkSourcesUnchanged, type SourceOptions } from './sources.js';

export interface BackupOptions extends RunWriterOptions, Omit<SourceOptions, 'onNotice'> {
  level: number;
}

export interface BackupResult {
  run: Run;
  /** Says whether some files were not stored exactly. */
  severity: Problem['severity'] | undefined;
  /** The virtual tapes and barcodes of its lower levels that it has not seen itself. */
  unseenTapes: string[];
}

const LEAST_CATALOG_ROOM = 32 * KIB;

/** It is dated by the clock, and ordered behind all others whatever their dates. */
function newRun(plan: Plan, catalog: Catalog, level: number, base: Run | undefined): Run {
  let time = Date.now();
  while (catalog.find(runId(time))) time++;
  const latest = catalog.runs.at(-1);
  return {
    id: runId(time),
    time: new Date(time).toISOString(),
    order: Math.max(time, (latest?.order ?? 0) + 1),
    level,
    base: base?.id ?? null,
    previous: catalog.runs.findLast(({ unfinished }) => !unfinished)?.id,
    problems: 0,
    exclude: plan.exclude,
    archives: [],
  };
}

function tapesOnlyOfLowerLevels(run: Run, catalog: Catalog): string[] {
  const own = new Set(tapeNamesIn([run]));
  return [...new Set(tapeNamesIn(catalog.chainOf(run)))].filter((name) => !own.has(name) && !isNameByContent(name));
}

async function store(plan: Plan, catalog: Catalog, level: number, options: BackupOptions): Promise<BackupResult> {
  const base = level > 0 ? chooseBase(catalog, level) : undefined;
  const run = newRun(plan, catalog, level, base);
  catalog.beginDraft(run.id);
  try {
    const writer = new RunWriter(plan, catalog, run, options);
    await writer.write();
    await catalog.save(run);
    catalog.dropSpentSnapshots();
    return { run, severity: writer.severity, unseenTapes: tapesOnlyOfLowerLevels(run, catalog) };
  } catch (error) {
    // The next run would remove it too, but a full disk needs the room now.
    ignoring(['ERR_CATALOG'], () => catalog.discardDraft(run.id));
    throw error;
  }
}

/** --overwrite destroys before it stores, so a catalog that cannot take the new run must be noticed first. */
function checkRoomInCatalog({ folder, runs }: Catalog): void {
  const { bavail, bfree, bsize } = statfsSync(folder);
  const free = (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  let needed = LEAST_CATALOG_ROOM;
  for (const { index, snapshot } of runs.at(-1)?.archives ?? []) needed += (index?.bytes ?? 0) + (snapshot?.bytes ?? 0);
  if (free >= needed) return;
  const reason = `the catalog needs about ${formatSize(needed)}, and its disk has ${formatSize(free)}; make room. Nothing was overwritten`;
  throw new TapeError('ERR_CATALOG', reason, { address: folder });
}

/** Plans that have no name of their own share one catalog, where each one's runs would hide the other's. */
function warnOfOtherPlan({ folders }: Plan, catalog: Catalog, { onNotice }: BackupOptions): void {
  const stored = catalog.runs.at(-1)?.archives.flatMap(({ folder }) => folder ?? []) ?? [];
  if (stored.length === 0 || stored.some((folder) => folders.includes(folder))) return;
  const next = 'if another plan made it, give each plan its own name and catalog';
  onNotice?.(`warning: the last backup in ${catalog.folder} has none of this plan's folders; ${next}`);
}

function warnOfClock(catalog: Catalog, { onNotice }: BackupOptions): void {
  const latest = catalog.runs.at(-1);
  if (!latest || !isDatedAfter(latest, Date.now())) return;
  onNotice?.(`warning: the last backup, ${latest.id}, is dated in the future; the clock was wrong then, or is now`);
}

/** Resolves once the run is in the catalog. If it cannot build on a lower level, it becomes a level 0. */
export async function runBackup(plan: Plan, options: BackupOptions): Promise<BackupResult> {
  checkSourcesExist(plan);
  return Catalog.change(plan.catalog, async (catalog) => {
    checkSourcesUnchanged(plan, catalog, options);
    if (options.overwrite) checkRoomInCatalog(catalog);
    warnOfClock(catalog, options);
    warnOfOtherPlan(plan, catalog, options);
    // A harmed lower level is still the best backup there is, until the level 0 that replaces it has been stored.
    const lower = latestLowerRun(catalog, options.level);
    const sparing = { ...options, spared: lower ? catalog.chainOf(lower) : [] };
    try {
      return await store(plan, catalog, options.level, sparing);
    } catch (error) {
      if (!hasCode(error, 'ERR_BASE')) throw error;
      options.onNotice?.(`${reasonOf(error)}, so everything is stored, as a level 0`);
    }
    return store(plan, catalog, 0, sparing);
  });
}
