import { reasonOf, codeOf, TapeError, throwIfAborted, toTapeError } from '../shared/system/errors.js';
import type { Member } from './tar/member.js';

/** Something that was not stored or restored exactly. The work goes on after it. */
export interface Problem {
  name: string;
  code: string;
  reason: string;
  /** `inexact` is a file that changed while it was read, a socket, or a difference: GNU tar's exit status 1. */
  severity: 'inexact' | 'failed';
}

export interface Progress {
  /** Bytes read from the medium, or confirmed by it. */
  bytes: number;
  records: number;
  members: number;
  volumes: number;
}

export interface JobOptions {
  signal?: AbortSignal;
  onProgress?: (progress: Readonly<Progress>) => void;
  onMember?: (member: Member) => void;
  onProblem?: (problem: Problem) => void;
  /** Remarks that are no loss, such as a leading slash that was dropped. */
  onNotice?: (text: string) => void;
}

/** A kind of notice that some jobs expect, and so leave unsaid. */
type NoticeCode = 'LEADING_PATH_REMOVED';

const KEPT_PROBLEMS = 1000;

/** The work ran to its end, but not all of it succeeded. Its code is `ERR_INCOMPLETE`. */
export class IncompleteError extends TapeError {
  constructor(
    /** The first thousand. `onProblem` gets them all. */
    readonly problems: Problem[],
    readonly severity: Problem['severity'],
    reason: string,
    context: { operation: string; address: string },
  ) {
    super('ERR_INCOMPLETE', reason, context);
  }
}

/** One archive operation's counts, callbacks and problems. */
export class Job {
  readonly progress: Progress = { bytes: 0, records: 0, members: 0, volumes: 1 };
  problemCount = 0;
  severity: Problem['severity'] | undefined;
  private readonly problems: Problem[] = [];
  private readonly noticed = new Set<string>();
  private readonly muted = new Set<NoticeCode>();

  constructor(
    private readonly operation: string,
    /** The volume in use. */
    public address: string,
    private readonly options: JobOptions,
  ) {}

  checkSignal(): void {
    throwIfAborted(this.options.signal);
  }

  moved(bytes: number, records: number): void {
    this.progress.bytes += bytes;
    this.progress.records += records;
    this.options.onProgress?.(this.progress);
  }

  member(member: Member): void {
    this.progress.members++;
    this.options.onMember?.(member);
  }

  mute(code: NoticeCode): void {
    this.muted.add(code);
  }

  /** Says each thing once. */
  notice(text: string, code?: NoticeCode): void {
    if (this.noticed.has(text) || (code && this.muted.has(code))) return;
    this.noticed.add(text);
    this.options.onNotice?.(text);
  }

  problem(name: string, code: string, reason: string, severity: Problem['severity'] = 'failed'): void {
    const problem = { name, code, reason, severity };
    this.problemCount++;
    if (this.problems.length < KEPT_PROBLEMS) this.problems.push(problem);
    if (this.severity !== 'failed') this.severity = severity;
    this.options.onProblem?.(problem);
  }

  failed(name: string, what: string, error: unknown): void {
    this.problem(name, codeOf(error) ?? 'EIO', `${what}: ${reasonOf(error)}`);
  }

  /** Runs a file system call. A failure becomes a problem, and gives undefined. */
  attempt<T>(name: string, what: string, action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      this.failed(name, what, error);
      return undefined;
    }
  }

  /** As `attempt`, for a call that gives nothing. */
  succeeds(name: string, what: string, action: () => void): boolean {
    try {
      action();
      return true;
    } catch (error) {
      this.failed(name, what, error);
      return false;
    }
  }

  explain(error: unknown): TapeError {
    return toTapeError(error, { operation: this.operation, address: this.address });
  }

  throwIfIncomplete(): void {
    const [first] = this.problems;
    if (!first || !this.severity) return;
    const more = this.problemCount > 1 ? ` (and ${this.problemCount - 1} more; see the error's problems)` : '';
    throw new IncompleteError(this.problems, this.severity, `${first.name}: ${first.reason}${more}`, {
      operation: this.operation,
      address: this.address,
    });
  }

  /** Gives the counts, or rejects if anything fell short. */
  async run(work: () => Promise<void>): Promise<Progress> {
    try {
      this.checkSignal();
      await work();
    } catch (error) {
      throw this.explain(error);
    }
    this.throwIfIncomplete();
    return this.progress;
  }
}
