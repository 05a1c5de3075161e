// Whether a plan's backups are safe, from the catalog alone.
import { exitStatusFor } from '../../shared/system/exit-status.js';
import { AllCopies } from '../catalog/all-copies.js';
import { readJobNotes, type JobKind, type JobNote } from '../catalog/job-notes.js';
import { timeOfRun } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf, dataTapesOf, type Run } from '../records/run.js';
import { isOfOtherPlan } from '../rotation/retention.js';
import { concernsOf, idleAdvice, type Concern } from './concerns.js';
import { copiesOf, type CopyStatus } from './copies.js';
import { harmOf, knownDamage, type KnownDamage } from './known-damage.js';
import { lacksOf, type Lack } from './lacks.js';

export interface GoodBackup {
  id: string;
  time: Date;
  ageSeconds: number;
  level: number;
  bytes: number;
  /** The tapes that a restore of it reads. */
  tapes: string[];
  isEncrypted: boolean;
  /** The plan's folders, files and streams that it does not have. */
  lacks: Lack[];
  /** How many files were not stored exactly, and whether some of those could not be read at all. */
  inexactFiles: number;
  lacksFiles: boolean;
}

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

function describeGood(run: Run, plan: Plan, catalog: AllCopies): GoodBackup {
  const time = timeOfRun(run.id);
  return {
    id: run.id,
    time: new Date(time),
    ageSeconds: Math.floor((Date.now() - time) / 1000),
    level: run.level,
    bytes: bytesOf(run),
    tapes: [...new Set(catalog.chainOf(run).flatMap(dataTapesOf))],
    isEncrypted: run.recipients !== undefined,
    lacks: lacksOf(run, plan, catalog),
    inexactFiles: run.problems,
    lacksFiles: run.lacksFiles === true,
  };
}

function describeJob({ kind, started, isRunning, end, log }: JobNote): JobStatus {
  const unended = isRunning ? 'running' : 'killed';
  return {
    job: kind,
    started: new Date(started),
    state: end ? 'ended' : unended,
    status: end?.status,
    summary: end?.summary,
    log,
  };
}

/** `planWords` are the flags that name the plan in a command. */
export function statusOfPlan(plan: Plan, planWords: string[]): PlanStatus {
  // The notes are read first, so that a backup that ends meanwhile is seen as running or as stored.
  const allNotes = readJobNotes(plan.catalog);
  const catalog = new AllCopies(plan.catalog);
  // This file may be a copy of the plan that makes the backups.
  const maker = catalog.runs.at(-1)?.planFile;
  const notes = allNotes.filter((note) => note.planFile === maker || !isOfOtherPlan(note, plan));
  const good = catalog.runs.findLast((run) => harmOf(run, catalog) === undefined);
  const facts = {
    lastGood: good && describeGood(good, plan, catalog),
    copies: copiesOf(plan, catalog, good),
    damage: knownDamage(plan, catalog),
  };
  const site = { plan, planWords, catalog, notes, ...facts };
  const concerns = concernsOf(site);
  return {
    plan: plan.name,
    file: plan.file,
    status: exitStatusFor(concerns[0]?.severity),
    next: concerns[0]?.next ?? idleAdvice(site),
    concerns,
    ...facts,
    jobs: notes.map(describeJob),
    badTapes: [
      ...new Set([...catalog.copies.values()].flatMap(({ badTapes }) => badTapes.all.map(({ tape }) => tape))),
    ],
  };
}
