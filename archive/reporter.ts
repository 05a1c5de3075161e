import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { reasonOf, codeOf, hasCode, TapeError, throwIfAborted, toTapeError } from '../shared/system/errors.js';
import type { Member } from './tar/member.js';
import { WARNINGS, type Warning, type Warnings } from './warnings.js';

/** Something that was not stored or restored exactly. The operation continues after it. */
export interface Problem {
  name: string;
  code: string;
  reason: string;
  /** `inexact` is a file that changed while it was read, a socket, or a difference: GNU tar's exit status 1. */
  severity: 'inexact' | 'failed';
  /** The name of this kind of problem in GNU tar's --warning, if it has one. */
  warning?: Warning;
}

export interface Progress {
  /** Bytes read from the medium, or confirmed by it. */
  bytes: number;
  records: number;
  members: number;
  volumes: number;
}

/** A member under both of its names, with its place in the archive. */
export interface Entry {
  /** The file's name as it was given when storing, and the archive's name for it when reading. */
  givenName: string;
  /** The member, with the names that it is stored or restored under. */
  member: Member;
  /** The member's offset, in blocks of 512 bytes. */
  block: number;
}

/** How much of the archive itself has passed: before compression, and in records of its blocking factor. */
export interface RecordCount {
  direction: 'read' | 'write';
  bytes: number;
  records: number;
}

/** What is done to a file beside storing and restoring it. */
export type Action = { kind: 'verify' | 'delete'; name: string } | { kind: 'backup'; name: string; copy: string };

export interface ReporterOptions {
  signal?: AbortSignal;
  onProgress?: (progress: Readonly<Progress>) => void;
  onMember?: (member: Member) => void;
  /** What `tar -v` shows: the chosen members, and a label too. */
  onEntry?: (entry: Entry) => void;
  /** Called with the block at which the archive being read ends. */
  onEnd?: (block: number) => void;
  /** The operation waits for this callback, so it can serve as a checkpoint. One call may cover many records. */
  onRecords?: (count: RecordCount) => void | Promise<void>;
  /** Calls `onRecords` for each record before it goes on with the files, which is slower. */
  recordByRecord?: boolean;
  onAction?: (action: Action) => void;
  /**
   * Asked before each file is stored, restored, or deleted by a listing. A folder that is not stored is not entered.
   */
  confirm?: (name: string, action: 'add' | 'extract' | 'delete') => boolean | Promise<boolean>;
  onProblem?: (problem: Problem) => void;
  /** Called with each notice: a line that reports no failure, such as that a leading slash was dropped. */
  onNotice?: (text: string) => void;
  /** Turns kinds of warning on and off. */
  warnings?: Warnings;
}

/** A kind of notice that some jobs expect, and so mute. */
type NoticeCode = 'LEADING_PATH_REMOVED';

const KEPT_PROBLEMS = 1000;
const MAX_BUSY_MS = 50;

/** The operation ran to its end, but had problems. The code is `ERR_INCOMPLETE`. */
export class IncompleteError extends TapeError {
  constructor(
    /** The first thousand problems. `onProblem` gets them all. */
    readonly problems: Problem[],
    readonly severity: Problem['severity'],
    reason: string,
    context: { operation: string; address: string },
  ) {
    super('ERR_INCOMPLETE', reason, context);
  }
}

/**
 * One archive operation's counts, callbacks and problems. A problem fails the operation at its end; a notice or a
 * warning is only shown.
 */
export class Reporter {
  readonly progress: Progress = { bytes: 0, records: 0, members: 0, volumes: 1 };
  problemCount = 0;
  severity: Problem['severity'] | undefined;
  /** Set while earlier files may still fail. If it returns true, it has taken the problem and will add it later. */
  deferProblem: ((reportProblem: Problem) => boolean) | undefined;
  private readonly problems: Problem[] = [];
  private readonly noticed = new Set<string>();
  private readonly muted = new Set<NoticeCode>();
  private readonly tolerated = new Set<Warning | undefined>();
  private yieldedAt = performance.now();

  constructor(
    private readonly operation: string,
    /** The volume in use. */
    public address: string,
    private readonly options: ReporterOptions,
  ) {}

  checkSignal(): void {
    throwIfAborted(this.options.signal);
  }

  /** Yields to the event loop now and then, so that a synchronous loop can be aborted. Throws if it has been. */
  async yieldIfDue(): Promise<void> {
    if (performance.now() - this.yieldedAt < MAX_BUSY_MS) return;
    await yieldToOthers();
    this.yieldedAt = performance.now();
    this.checkSignal();
  }

  countTransfer(bytes: number, records: number): void {
    this.progress.bytes += bytes;
    this.progress.records += records;
    this.options.onProgress?.(this.progress);
  }

  countMember(countMember: Member): void {
    this.progress.members++;
    this.options.onMember?.(countMember);
  }

  reportAction(action: Action): void {
    this.options.onAction?.(action);
  }

  async mayDelete(name: string): Promise<boolean> {
    return (await this.options.confirm?.(name, 'delete')) ?? true;
  }

  mute(code: NoticeCode): void {
    this.muted.add(code);
  }

  /** Downgrades problems of these kinds to warnings. They still count in `problemCount`. */
  tolerate(...kinds: Warning[]): void {
    for (const kind of kinds) this.tolerated.add(kind);
  }

  isWarningEnabled(kind: Warning): boolean {
    return this.options.warnings?.[kind] ?? WARNINGS[kind];
  }

  /** Shows a warning about one file, unless its kind is turned off. */
  warnIfEnabled(kind: Warning, text: string): void {
    if (this.isWarningEnabled(kind)) this.options.onNotice?.(text);
  }

  /** Shows a notice, unless the same text has been shown or its code is muted. */
  noticeOnce(text: string, code?: NoticeCode): void {
    if (this.noticed.has(text) || (code && this.muted.has(code))) return;
    this.noticed.add(text);
    this.options.onNotice?.(text);
  }

  reportProblem(name: string, code: string, reason: string, severity: Problem['severity'] = 'failed'): void {
    this.addProblem({ name, code, reason, severity });
  }

  addProblem(reportProblem: Problem): void {
    if (this.deferProblem?.(reportProblem)) return;
    const { name, reason, severity, warning } = reportProblem;
    this.problemCount++;
    if (warning && this.tolerated.has(warning)) return this.warnIfEnabled(warning, `${name}: ${reason}`);
    if (this.problems.length < KEPT_PROBLEMS) this.problems.push(reportProblem);
    if (this.severity !== 'failed') this.severity = severity;
    this.options.onProblem?.(reportProblem);
  }

  reportError(name: string, what: string, error: unknown, warning?: Warning): void {
    const reportProblem: Problem = {
      name,
      code: codeOf(error) ?? 'EIO',
      reason: `${what}: ${reasonOf(error)}`,
      severity: 'failed',
    };
    this.addProblem(warning ? { ...reportProblem, warning } : reportProblem);
  }

  /** Returns the result of a file system call. If that throws, reports the error as a problem and returns undefined. */
  tryGet<T>(name: string, what: string, action: () => T, warning?: Warning): T | undefined {
    try {
      return action();
    } catch (error) {
      this.reportError(name, what, error, warning);
      return undefined;
    }
  }

  /** Like `tryRun`, for asynchronous work. An abort is rethrown. */
  async tryRunAsync(name: string, what: string, work: () => Promise<void>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (hasCode(error, 'ABORT_ERR')) throw error;
      this.reportError(name, what, error);
      return false;
    }
  }

  /** Like `tryGet`, for a call without a result. Returns whether it succeeded. */
  tryRun(name: string, what: string, action: () => void): boolean {
    try {
      action();
      return true;
    } catch (error) {
      this.reportError(name, what, error);
      return false;
    }
  }

  withContext(error: unknown): TapeError {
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

  /** Runs the whole operation. Resolves to the counts, or rejects if it failed or had any problem. */
  async run(work: () => Promise<void>): Promise<Progress> {
    try {
      this.checkSignal();
      await work();
    } catch (error) {
      throw this.withContext(error);
    }
    this.throwIfIncomplete();
    return this.progress;
  }
}
