import type { Problem } from '../../archive/job.js';
import { hasCode, ignoring, reasonOf } from '../../shared/system/errors.js';
import { Catalog } from '../catalog/catalog.js';
import { isDatedAfter } from '../catalog/choose-run.js';
import type { Run } from '../catalog/run.js';
import { runId } from '../labels.js';
import type { Plan } from '../plan.js';
import { chooseBase } from './base.js';
import { RunWriter, type RunWriterOptions } from './run-writer.js';
import { checkSourcesExist, checkSourcesUnchanged, type SourceOptions } from './sources.js';

export interface BackupOptions extends RunWriterOptions, Omit<SourceOptions, 'onNotice'> {
  level: number;
}

export interface BackupResult {
  run: Run;
  /** Says whether some files were not stored exactly. */
  severity: Problem['severity'] | undefined;
}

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

async function store(plan: Plan, catalog: Catalog, level: number, options: BackupOptions): Promise<BackupResult> {
  const base = level > 0 ? chooseBase(catalog, level) : undefined;
  const run = newRun(plan, catalog, level, base);
  catalog.beginDraft(run.id);
  try {
    const writer = new RunWriter(plan, catalog, run, options);
    await writer.write();
    await catalog.save(run);
    catalog.dropSpentSnapshots();
    return { run, severity: writer.severity };
  } catch (error) {
    // The next run would remove it too, but a full disk needs the room now.
    ignoring(['ERR_CATALOG'], () => catalog.discardDraft(run.id));
    throw error;
  }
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
    warnOfClock(catalog, options);
    try {
      return await store(plan, catalog, options.level, options);
    } catch (error) {
      if (!hasCode(error, 'ERR_BASE')) throw error;
      options.onNotice?.(`${reasonOf(error)}, so everything is stored, as a level 0`);
    }
    return store(plan, catalog, 0, options);
  });
}
