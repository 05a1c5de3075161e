import { closeSync, openSync, writeFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Problem, Progress, RecordCount } from '../../archive/reporter.js';
import { BufferReport } from '../../shared/device/buffer-figures.js';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { quotedName } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { LineOutput } from '../line-output.js';
import { complain } from '../program.js';
import { formatRate, ProgressBar } from '../progress-bar.js';
import { actionLine, MemberLines } from './member-lines.js';
import type { TarOptions } from './options/context.js';
import { verbosityOf } from './options/messages.js';
import { readsArchive, type TarRequest } from './request.js';

const TOTALS_LABELS = ['Total bytes read', 'Total bytes written', 'Total bytes deleted'];

/** The file of --index-file. A failure to write it does not stop the archive, and is thrown by `close`. */
class IndexFile {
  private readonly fd: number;
  private failure: TapeError | undefined;

  constructor(private readonly path: string) {
    try {
      this.fd = openSync(fsPath(path), 'w', 0o600);
    } catch (error) {
      throw this.explain(error, 'check the path');
    }
  }

  write(text: string): void {
    try {
      if (!this.failure) writeFileSync(this.fd, text);
    } catch (error) {
      this.failure = this.explain(error, 'it lacks members that the archive has');
    }
  }

  close(): void {
    closeSync(this.fd);
    if (this.failure) throw this.failure;
  }

  private explain(error: unknown, next: string): TapeError {
    return new TapeError(codeOf(error) ?? 'EIO', `cannot write the index ${this.path}: ${reasonOf(error)}; ${next}`);
  }
}

/** What tar prints while it works: members, problems, the progress bar and the totals. */
export class Display {
  progress: Readonly<Progress> = { bytes: 0, records: 0, members: 0, volumes: 1 };
  /** The archive's own bytes and records. They are counted only for totals and checkpoints. */
  readonly counts = { read: { bytes: 0, records: 0 }, write: { bytes: 0, records: 0 } };
  readonly output: LineOutput;
  private readonly buffer = new BufferReport();
  private readonly bar = new ProgressBar();
  private readonly index: IndexFile | undefined;
  private readonly showsBar: boolean;

  constructor(private readonly request: TarRequest) {
    const { args } = request;
    const printsContent = args.has('to-stdout');
    const printsArchive = request.addresses.includes('-') && !readsArchive(request);
    const hasOwnProgress = args.has('checkpoint', 'checkpoint-action', 'interactive', 'to-command');
    this.showsBar = !hasOwnProgress && (!printsContent || !isatty(1));
    this.index = args.read('index-file', (path) => new IndexFile(path));
    this.output = new LineOutput(
      () => this.index ?? (printsContent || printsArchive ? process.stderr : process.stdout),
      () => this.bar.hide(),
    );
  }

  get seconds(): number {
    return this.bar.seconds;
  }

  callbacks(): TarOptions {
    return {
      ...this.memberCallbacks(),
      onNotice: (text) => this.say(text),
      onDriveBuffer: this.buffer.note,
      onProblem: (problem) => this.problem(problem),
      onProgress: (progress) => this.advance(progress),
    };
  }

  /** Flushes the lines and clears the bar, before other output. */
  pause(): void {
    this.output.flush();
    this.bar.hide();
  }

  say(message: string): void {
    this.pause();
    complain('tapewire', message);
  }

  count({ direction, bytes, records }: RecordCount): void {
    this.counts[direction] = { bytes, records };
  }

  /** Formats the totals, with labels for the bytes read, written and deleted. */
  totals([ofRead, ofWritten, ofDeleted]: (string | undefined)[]): string[] {
    const { read, write } = this.counts;
    const labelled = (label: string | undefined, text: string): string => (label ? `${label}: ${text}` : text);
    const figures = (bytes: number): string => `${bytes} (${formatSize(bytes)}, ${formatRate(bytes, this.seconds)})`;
    const readText = labelled(ofRead, figures(read.bytes));
    const writtenText = labelled(ofWritten, figures(write.bytes));
    if (this.request.operation !== 'delete') return [readsArchive(this.request) ? readText : writtenText];
    const deleted = write.bytes > 0 ? Math.max(0, read.bytes - write.bytes) : 0;
    return [readText, writtenText, labelled(ofDeleted, String(deleted))];
  }

  printTotals(): void {
    this.pause();
    process.stderr.write(`${this.totals(TOTALS_LABELS).join('\n')}${this.buffer.summary}\n`);
  }

  /** Throws if the index could not be written. */
  close(): void {
    this.pause();
    this.index?.close();
  }

  private problem({ name, code, reason, severity, warning }: Problem): void {
    const isMuted = severity === 'inexact' && warning && this.request.options.warnings?.[warning] === false;
    if (code === 'ERR_DIFFERS') this.output.line(`${quotedName(name)}: ${reason}`);
    else if (!isMuted) this.say(`${name}: ${reason}`);
  }

  private advance(progress: Readonly<Progress>): void {
    this.progress = progress;
    if (this.showsBar) this.bar.show(progress.bytes);
  }

  private memberCallbacks(): TarOptions {
    const { request, output } = this;
    const showsEnd = request.args.has('block-number') && readsArchive(request);
    const onEnd = showsEnd ? (block: number) => output.line(`block ${block}: ** Block of NULs **`) : undefined;
    const verbosity = verbosityOf(request, request.names.length > 0);
    if (verbosity === 0) return { onEnd };
    const lines = new MemberLines(request, verbosity);
    return {
      onEnd,
      onEntry(entry) {
        for (const line of lines.linesFor(entry)) output.line(line);
      },
      onAction: (action) => output.line(actionLine(action)),
    };
  }
}
