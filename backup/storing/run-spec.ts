// What a run is to store, and what it builds on. A dry run goes no further than this.
import { hasCode, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { HOUR } from '../../shared/text/durations.js';
import type { Catalog } from '../catalog/catalog.js';
import { isDatedAfter } from '../catalog/choose-run.js';
import { sourceNamesOf, type Part, type Run } from '../records/run.js';
import { timeOfRun } from '../names/labels.js';
import { warningsOfExclusions } from '../plan/exclusions.js';
import type { Plan } from '../plan/plan.js';
import { isOfOtherPlan, sharesSources } from '../rotation/retention.js';
import { rotates } from '../rotation/shelf.js';
import { checkFileMounts } from '../sources/file-mounts.js';
import { checkSourcesExist, checkSourcesUnchanged, type SourceOptions } from '../sources/local-checks.js';
import { findSources, namesOfFolders, namesOfSources, type Sources } from '../sources/sources.js';
import { checkFilesAreStorable } from '../sources/streams.js';
import { checkVanished } from '../sources/vanished.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { basePartOf, chooseBase } from '../catalog/base.js';

export interface RunSpec {
  level: number;
  sources: Sources;
  base: Run | undefined;
  /** What each folder's archive builds on. */
  baseParts: Map<string, Part>;
  /** All the runs that this run needs. */
  chain: Run[];
}

type Context = BackupContext & SourceOptions;

/** A timer never fires on the second, and a full dump must not slip by a night each week. */
const MAX_SLACK_MS = 12 * HOUR;
const SLACK_SHARE = 0.1;

/** Returns 0 when a full dump is due, and else 1, so that a restore needs two runs at most. */
export function chooseLevel({ fullEvery }: Plan, catalog: Catalog, now = Date.now()): number {
  const lastFull = catalog.runs.findLast(({ level, unfinished }) => level === 0 && !unfinished);
  if (!lastFull || isDatedAfter(lastFull, now)) return 0;
  const slack = Math.min(MAX_SLACK_MS, fullEvery * SLACK_SHARE);
  return now - timeOfRun(lastFull.id) >= fullEvery - slack ? 0 : 1;
}

/** Checks for the mistakes that can be found without reading any disk. */
export function checkPlanFits(plan: Plan, { overwrite }: { overwrite?: boolean | undefined }): void {
  if (namesOfSources(plan).length + plan.files.length === 0) {
    throw usageError('the plan names no folders and no files, and has no streams');
  }
  if (!overwrite || !rotates(plan)) return;
  throw usageError(
    'a plan with "tapes" or "keep" recycles its tapes by itself; in place of --overwrite, use "tapewire forget"',
  );
}

/** Plans that have no name of their own share one catalog, where each one's runs would hide the other's. */
function warnOfOtherPlan(plan: Plan, catalog: Catalog, { onNotice }: Context): void {
  const latest = catalog.runs.at(-1);
  if (!latest) return;
  const start = `warning: the last backup in ${catalog.folder}`;
  const advice = 'give each plan its own name and catalog';
  if (sourceNamesOf(latest).length > 0 && !sharesSources(latest, namesOfSources(plan))) {
    onNotice?.(`${start} has none of this plan's folders; if another plan made it, ${advice}`);
  } else if (isOfOtherPlan(latest, plan)) {
    onNotice?.(`${start} was made by the plan ${latest.planFile}; ${advice}`);
  }
}

function warnOfClock(catalog: Catalog, { onNotice }: Context): void {
  const latest = catalog.runs.at(-1);
  if (!latest || !isDatedAfter(latest, Date.now())) return;
  onNotice?.(`warning: the last backup, ${latest.id}, is dated in the future; the clock was wrong then, or is now`);
}

export function nothingStored(): TapeError {
  return new TapeError('ERR_HOST', 'none of the folders or streams could be stored; see the messages above');
}

/** Throws if the run must not start. */
export async function checkedSources(plan: Plan, catalog: Catalog, context: Context): Promise<Sources> {
  for (const warning of warningsOfExclusions(plan)) context.onNotice?.(warning);
  const options = { ...context, waitForHost: plan.waitForHost };
  const sources = await findSources(plan, options);
  checkSourcesExist(sources);
  checkFilesAreStorable(sources.files);
  checkSourcesUnchanged(plan, sources, catalog, context);
  checkFileMounts(plan, catalog, context);
  await checkVanished(plan, sources, catalog, options);
  warnOfClock(catalog, context);
  warnOfOtherPlan(plan, catalog, context);
  return sources;
}

/** Throws `ERR_BASE` if the level has nothing to build on. */
export function specifyRun(plan: Plan, level: number, sources: Sources, catalog: Catalog): RunSpec {
  const base = level > 0 ? chooseBase(catalog, level, plan.encryptTo) : undefined;
  const baseParts = new Map<string, Part>();
  for (const folder of namesOfFolders(sources)) {
    const part = base && basePartOf(folder, base, level, catalog);
    if (part) baseParts.set(folder, part);
  }
  const bases = new Set([...(base ? [base] : []), ...[...baseParts.values()].map(({ run }) => run)]);
  const chain = [...new Set([...bases].flatMap((run) => catalog.chainOf(run)))];
  return { level, sources, base, baseParts, chain };
}

/** Runs `work` at the level, or again as a level 0 if it finds that it cannot build on a lower one. */
export async function atLevelOrFull<T>(
  level: number,
  { onNotice }: Context,
  work: (level: number) => Promise<T>,
): Promise<T> {
  try {
    return await work(level);
  } catch (error) {
    if (!hasCode(error, 'ERR_BASE')) throw error;
    onNotice?.(`${reasonOf(error)}, so everything is stored, as a level 0`);
  }
  return work(0);
}
