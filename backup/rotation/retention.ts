// Which runs a plan's `keep` retains, and why. Any other run has expired, but is restorable until its tape is needed.
import { existsSync } from 'node:fs';
import { isSameFile } from '../../shared/system/file-identity.js';
import type { Catalog } from '../catalog/catalog.js';
import { isDatedAfter } from '../catalog/choose-run.js';
import { describeChainDamage } from '../catalog/damage.js';
import { hasMissed, hasSource, sourceNamesOf, type Run } from '../records/run.js';
import { timeOfRun } from '../names/labels.js';
import type { Keep, Plan } from '../plan/plan.js';
import { namesOfSources } from '../sources/sources.js';
import { standsFor } from '../names/wildcard-names.js';

/** Why each kept run is kept. */
export type Kept = Map<Run, Set<string>>;

interface Rule {
  key: keyof Keep;
  reason: string;
  /** Of the runs in the same period, the latest is kept. */
  periodOf: (run: Run) => string;
}

const dateOf = (run: Run): Date => new Date(timeOfRun(run.id));

function mondayOf(date: Date): Date {
  const daysSinceMonday = (date.getDay() + 6) % 7;
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() - daysSinceMonday);
}

const RULES: Rule[] = [
  { key: 'last', reason: 'last', periodOf: (run) => run.id },
  { key: 'days', reason: 'daily', periodOf: (run) => dateOf(run).toDateString() },
  { key: 'weeks', reason: 'weekly', periodOf: (run) => mondayOf(dateOf(run)).toDateString() },
  { key: 'months', reason: 'monthly', periodOf: (run) => `${dateOf(run).getFullYear()} ${dateOf(run).getMonth()}` },
];

/** Periods without a run are skipped, so missed nights and a clock that jumps make nothing expire. */
function* chosenBy(keep: Keep, runs: Run[]): Generator<[Run, reason: string]> {
  // The last runs are those made last. In the calendar, a run from a clock that was behind must take no recent place.
  // A run's id is its time in UTC, at a fixed width.
  const byDate = runs.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const [oldest] = byDate;
  for (const { key, reason, periodOf } of RULES) {
    const periods = new Set<string>();
    for (const run of (key === 'last' ? runs : byDate).toReversed()) {
      if (periods.size === keep[key]) break;
      const period = periodOf(run);
      if (!periods.has(period)) yield [run, reason];
      else if (run === oldest) yield [run, 'oldest'];
      periods.add(period);
    }
  }
}

/** Another plan may share the catalog, and its runs must not be expired. A moved plan is still the same plan. */
export function isOfOtherPlan({ planFile }: Pick<Run, 'planFile'>, { file }: Plan): boolean {
  return planFile !== undefined && file !== undefined && existsSync(planFile) && !isSameFile(planFile, file);
}

export function sharesSources(run: Run, entries: string[]): boolean {
  const folders = [...sourceNamesOf(run), ...(run.missed ?? []).map(({ folder }) => folder)];
  if (folders.length === 0) return entries.length === 0 || run.unfinished === true;
  return folders.some((folder) => entries.some((entry) => standsFor(entry, folder)));
}

function* chosenOfPlan(keep: Keep, runs: Run[], catalog: Catalog): Generator<[Run, reason: string]> {
  // A damaged run is still worth keeping, and one that seems lost may turn up. But neither may displace a sound run.
  const sound = runs.filter((run) => !describeChainDamage(run, catalog));
  yield* chosenBy(keep, sound);
  for (const [run, reason] of chosenBy(keep, runs)) if (reason !== 'oldest') yield [run, reason];
  // Nor may the runs of nights on which a host was down, or a stream's command failed.
  const missedFolders = new Set(runs.flatMap(({ missed = [] }) => missed.map(({ folder }) => folder)));
  for (const missed of missedFolders) {
    yield* chosenBy(
      keep,
      sound.filter((run) => hasSource(run, missed) && !hasMissed(run, missed)),
    );
  }
  const latestComplete = sound.findLast(({ lacksFiles }) => !lacksFiles);
  if (latestComplete && latestComplete !== sound.at(-1)) yield [latestComplete, 'the last with all its files'];
}

function* chosenRuns(plan: Plan, catalog: Catalog, runs: Run[]): Generator<[Run, reason: string]> {
  const entries = namesOfSources(plan);
  const expirable: Run[] = [];
  for (const run of runs) {
    if (!plan.keep) yield [run, `the ${plan.copyName === undefined ? 'plan' : 'copy'} has no "keep"`];
    else if (isDatedAfter(run, Date.now())) yield [run, 'dated in the future'];
    else if (isOfOtherPlan(run, plan)) yield [run, `the plan ${run.planFile} has made it`];
    else if (!sharesSources(run, entries)) yield [run, "it has none of the plan's folders"];
    else expirable.push(run);
  }
  if (plan.keep) yield* chosenOfPlan({ ...plan.keep, last: Math.max(1, plan.keep.last) }, expirable, catalog);
}

/** The rules choose among `runs`. Their lower levels come from all of the catalog. */
export function keptRuns(plan: Plan, catalog: Catalog, runs = catalog.runs): Kept {
  const kept: Kept = new Map();
  const add = (run: Run, reason: string): void => {
    kept.set(run, (kept.get(run) ?? new Set<string>()).add(reason));
  };
  for (const [run, reason] of chosenRuns(plan, catalog, runs)) add(run, reason);
  for (const run of plan.keep ? [...kept.keys()] : []) {
    for (const lower of catalog.chainOf(run).slice(0, -1)) add(lower, 'a kept run builds on it');
  }
  return kept;
}

/** Records when each run expired. That only orders the tapes: what is kept is always worked out anew. */
export async function noteExpiries(plan: Plan, catalog: Catalog): Promise<void> {
  const kept = keptRuns(plan, catalog);
  for (const run of catalog.runs) {
    const isNoted = run.expired !== undefined;
    if (kept.has(run) !== isNoted) continue;
    if (isNoted) delete run.expired;
    else run.expired = Date.now();
    await catalog.save(run);
  }
}
