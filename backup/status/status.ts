// Whether a plan's backups are safe, from the catalog alone.
import { rmSync } from 'node:fs';
import { exitStatusFor } from '../../shared/system/exit-status.js';
import { saveAccepted } from '../catalog/accepted.js';
import { AllCopies } from '../catalog/all-copies.js';
import { readJobNotes, type JobKind, type JobNote } from '../catalog/job-notes.js';
import type { Plan } from '../plan/plan.js';
import { isOfOtherPlan } from '../rotation/retention.js';
import { concernsOf, idleAdvice } from './concerns.js';
import { copiesOf, type CopyStatus } from './copies.js';
import { canAccept } from './job-concerns.js';
import { harmOf, keyOfDamage, knownDamage, type KnownDamage } from './known-damage.js';
import { describeGood, type GoodBackup } from './last-good.js';
import { isPastMending, type Concern, type Site } from './site.js';

export interface JobStatus {
  job: JobKind;
  started: Date;
  /** A job is `killed` if it has stopped without a word, as in a power cut. */
  state: 'running' | 'ended' | 'killed';
  status: number | undefined;
  summary: string | undefined;
  log: string | undefined;
}

export interface PlanStatus {
  plan: string;
  file: string | undefined;
  /** The exit status of `tapewire status`: 0 if all is well, 1 if something needs a look, and 2 if data is at risk. */
  status: number;
  /** The one thing to do next. */
  next: string;
  /** The most urgent first. */
  concerns: Concern[];
  /** The latest backup that is whole, as are its lower levels, as far as is known. */
  lastGood: GoodBackup | undefined;
  /** The last job of each kind, and any that is running. */
  jobs: JobStatus[];
  copies: CopyStatus[];
  damage: KnownDamage[];
  /** The tapes on which damage has been found, or a write has failed. */
  badTapes: string[];
}

function describeJob({ kind, started, isRunning, end, log }: JobNote): JobStatus {
  const unended = isRunning ? 'running' : 'killed';
  return {
    job: kind as JobKind,
    started: new Date(started),
    state: end ? 'ended' : unended,
    status: end?.status,
    summary: end?.summary,
    log,
  };
}

function siteOf(plan: Plan, planWords: string[]): Site {
  // The notes are read first, so that a backup that ends meanwhile is seen as running or as stored.
  const allNotes = readJobNotes(plan.catalog).filter(({ kind }) => kind !== 'on-finish');
  const catalog = new AllCopies(plan.catalog);
  // This file may be a copy of the plan that makes the backups.
  const maker = catalog.runs.at(-1)?.planFile;
  const good = catalog.runs.findLast((run) => harmOf(run, catalog) === undefined);
  return {
    plan,
    planWords,
    catalog,
    notes: allNotes.filter((note) => note.planFile === maker || !isOfOtherPlan(note, plan)),
    lastGood: good && describeGood(good, plan, catalog),
    copies: copiesOf(plan, catalog, good),
    damage: knownDamage(plan, catalog),
  };
}

/** `planWords` are the flags that name the plan in a command. */
export async function statusOfPlan(plan: Plan, planWords: string[]): Promise<PlanStatus> {
  const site = siteOf(plan, planWords);
  const { catalog, notes, lastGood, copies, damage } = site;
  const concerns = await concernsOf(site);
  const badTapes = [...catalog.copies.values()].flatMap((copy) => copy.badTapes.all.map(({ tape }) => tape));
  return {
    plan: plan.name,
    file: plan.file,
    status: exitStatusFor(concerns[0]?.severity),
    next: concerns[0]?.next ?? idleAdvice(site),
    concerns,
    lastGood,
    jobs: notes.map(describeJob),
    copies,
    damage,
    badTapes: [...new Set(badTapes)],
  };
}

/** Stops counting the damage to older backups, and the failed verifies and copies. Returns the concerns that it ends. */
export async function acceptPast(plan: Plan): Promise<Concern[]> {
  const site = siteOf(plan, []);
  const before = await concernsOf(site);
  const past = site.damage.filter((damage) => isPastMending(site, damage));
  if (past.length > 0) await saveAccepted(plan.catalog, past.map(keyOfDamage));
  for (const note of site.notes) if (canAccept(site, note)) rmSync(note.path, { force: true });
  const left = new Set((await concernsOf(siteOf(plan, []))).map(({ next }) => next));
  return before.filter(({ next }) => !left.has(next));
}
