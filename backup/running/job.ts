// What surrounds a backup, a verify and a copy: the log, the note for `status`, the metrics file and on-finish.
import { rmSync } from 'node:fs';
import { attempt, describeError, hasCode, reasonOf } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { printable } from '../../shared/text/quoting.js';
import { OwnJobNote, readJobNotes, type JobKind, type JobNote, type RunInCopy } from '../catalog/job-notes.js';
import { driveVariables, type DrivePlace } from '../plan/drive-variables.js';
import type { Plan } from '../plan/plan.js';
import type { Run } from '../records/run.js';
import { isOfOtherPlan } from '../rotation/retention.js';
import { JobLog } from './job-log.js';
import { isStartedByPlan, runOnFinish } from './on-finish.js';

export interface Outcome {
  /** The exit status. */
  status: number;
  /** A single line, without the plan's name. */
  summary: string;
  /** The run that a backup has stored. */
  run?: Run | undefined;
  /** The error that stopped the job. */
  error?: Error;
  /** The error that on-finish failed with. It has been reported. */
  alarmError?: unknown;
  /** The further gauges of this kind of job, by their names. */
  figures?: Record<string, number>;
  /** The runs that a verify has gone through whole, and those among all that it has failed on. */
  readRuns?: RunInCopy[];
  failedRuns?: RunInCopy[] | undefined;
}

export interface JobOptions extends DrivePlace {
  onNotice?: ((text: string) => void) | undefined;
  signal?: AbortSignal | undefined;
  /** The words that set the job apart from the plain command. */
  scope?: string[] | undefined;
  /** Whether the job does all that one with those other words does. */
  covers?: (scope: string[]) => boolean;
  /** The log of the job that this one is a part of. */
  log?: JobLog | undefined;
}

/** The summary must fit in the subject of a mail, and in an environment variable. */
const LONGEST_SUMMARY = 500;
/** The errors of a wrong flag. `status` finds the faults of a catalog by itself. */
const MISTAKES = ['ERR_USAGE', 'ERR_NOT_FOUND', 'ERR_KEY', 'ERR_CATALOG'];

export class Job {
  readonly log: JobLog;
  /** Adds a line to the log, and passes it on as a notice. */
  readonly say: (line: string) => void;
  private readonly start = performance.now();
  private readonly note: OwnJobNote;
  private readonly scope: string[];
  private noted: Outcome | undefined;

  constructor(
    private readonly plan: Plan,
    private readonly kind: JobKind,
    private readonly options: JobOptions,
  ) {
    this.scope = options.scope ?? [];
    this.log = options.log ?? new JobLog(plan.catalog, kind, options.onNotice);
    this.say = this.log.before(options.onNotice);
    this.note = new OwnJobNote(plan.catalog, kind, { planFile: plan.file, scope: this.scope, log: this.log.path });
    // A failure to write the note is reported at the job's end.
    attempt(() => this.note.begin());
  }

  /** Returns the outcome of a job that an error has stopped. */
  failure(error: unknown): Outcome {
    return { status: EXIT_FAILED, error: error as Error, summary: `${this.kind} FAILED: ${describeError(error)}` };
  }

  /** Leaves the outcome for `status`. By default, `finish` does that. Never throws. */
  async noteEnd(outcome: Outcome, alarmFailure?: string): Promise<void> {
    const { status, summary, run, failedRuns, error } = outcome;
    this.noted = outcome;
    // A mistyped verify says nothing about the tapes, whereas a mistyped backup is a night without one.
    if (this.kind !== 'backup' && hasCode(error, ...MISTAKES)) return this.note.remove();
    try {
      await this.note.end({ time: Date.now(), status, summary, run: run?.id, failedRuns, alarmFailure });
      for (const { path } of readJobNotes(this.plan.catalog).filter((other) => this.replaces(other, outcome))) {
        rmSync(path, { force: true });
      }
      if (this.scope.length > 0 && status !== EXIT_FAILED && alarmFailure === undefined) this.note.remove();
    } catch (failure) {
      if (!this.log.hasFailed) this.say(`warning: the catalog could not note how this ended: ${reasonOf(failure)}`);
    }
  }

  /** Never throws. */
  async saveMetrics(outcome: Outcome, say = this.say): Promise<void> {
    const { metricsFile, name } = this.plan;
    if (metricsFile === undefined) return;
    try {
      const { writeMetrics } = await import('./metrics-file.js');
      await writeMetrics(metricsFile, name, this.kind, { ...outcome, milliseconds: performance.now() - this.start });
    } catch (error) {
      say(`warning: cannot write the metrics-file ${metricsFile} (${describeError(error)}); check its folder`);
    }
  }

  /** Raises the alarms, and returns the final outcome, which differs if on-finish fails. Never throws. */
  async finish(outcome: Outcome): Promise<Outcome> {
    if (!this.noted) await this.noteEnd(outcome);
    await this.saveMetrics(outcome);
    let final = outcome;
    try {
      await this.runOnFinish(outcome);
    } catch (error) {
      this.say(`on-finish: ${describeError(error)}`);
      final = { ...outcome, status: EXIT_FAILED, alarmError: error };
      await this.noteEnd(this.noted!, describeError(error));
      await this.saveMetrics(final, () => undefined);
    }
    this.log.add(`exit status ${final.status}`);
    return final;
  }

  /** A failure of some runs is made up for by reading those. Any other, by the same job or a wider one. */
  private replaces(other: JobNote, { readRuns = [] }: Outcome): boolean {
    const { kind, note, plan, scope, options } = this;
    if (other.kind !== kind || other.path === note.path || other.isRunning || isOfOtherPlan(other, plan)) return false;
    const wasRead = (failed: RunInCopy): boolean =>
      readRuns.some(({ run, copy }) => run === failed.run && copy === failed.copy);
    return (
      other.end?.failedRuns?.every(wasRead) ??
      (scope.join() === other.scope.join() || options.covers?.(other.scope) === true)
    );
  }

  private async runOnFinish({ status, summary }: Outcome): Promise<void> {
    const { plan, kind, say, log, options } = this;
    // If on-finish has started this job, it would do so for ever. If on-start has, its work is still needed.
    if (!plan.onFinish || (kind !== 'backup' && isStartedByPlan(plan))) return;
    const variables = {
      ...driveVariables(plan.tape, options),
      TAPEWIRE_JOB: kind,
      TAPEWIRE_STATUS: status,
      TAPEWIRE_LOG: log.path,
      TAPEWIRE_SUMMARY: printable(`${plan.name}: ${summary}`).slice(0, LONGEST_SUMMARY),
    };
    await runOnFinish(plan, plan.onFinish, variables, { say, signal: options.signal });
  }
}
