import { isatty } from 'node:tty';
import type { Problem, Progress } from '../../archive/job.js';
import type { Member } from '../../archive/tar/member.js';
import { quotedName } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { BufferReport } from '../buffer-report.js';
import { LineOutput } from '../line-output.js';
import { complain } from '../program.js';
import { formatRate, ProgressBar } from '../progress-bar.js';
import type { Given } from './arguments.js';
import { longLines } from './member-lines.js';
import { readsArchive, type TarRequest } from './request.js';

/** What tar prints while it works: members, problems, the progress bar and the totals. */
export class Report {
  progress: Readonly<Progress> = { bytes: 0, records: 0, members: 0, volumes: 1 };
  readonly buffer = new BufferReport();
  private readonly bar = new ProgressBar();
  private readonly output: LineOutput;
  private readonly showsBar: boolean;

  constructor(
    private readonly given: Given,
    private readonly request: TarRequest,
  ) {
    const printsContent = given.has('to-stdout');
    const printsArchive = request.addresses[0] === '-' && !readsArchive(request);
    this.showsBar = !printsContent || !isatty(1);
    this.output = new LineOutput(
      () => (printsContent || printsArchive ? process.stderr : process.stdout),
      () => this.bar.hide(),
    );
  }

  /** Makes room for other output. */
  pause(): void {
    this.output.flush();
    this.bar.hide();
  }

  say(message: string): void {
    this.pause();
    complain('tapewire', message);
  }

  problem({ name, code, reason }: Problem): void {
    if (code === 'ERR_DIFFERS') this.output.line(`${quotedName(name)}: ${reason}`);
    else this.say(`${name}: ${reason}`);
  }

  advance(progress: Readonly<Progress>): void {
    this.progress = progress;
    if (this.showsBar) this.bar.show(progress.bytes);
  }

  /** Undefined if members are not to be printed. */
  memberPrinter(): ((member: Member) => void) | undefined {
    const { operation, options } = this.request;
    const detail = this.given.all('verbose').length + (operation === 'list' ? 1 : 0);
    if (detail === 0) return undefined;
    const describe = detail > 1 ? longLines(options) : ({ name }: Member) => quotedName(name);
    const showsListings = detail > 2 && options.incremental;
    return (member) => {
      this.output.line(describe(member));
      if (!showsListings) return;
      for (const entry of member.listing ?? []) this.output.line(`${entry[0]} ${quotedName(entry.slice(1))}`);
    };
  }

  printTotals(): void {
    const { bytes } = this.progress;
    const direction = readsArchive(this.request) ? 'read' : 'written';
    const rate = formatRate(bytes, this.bar.seconds);
    process.stderr.write(`Total bytes ${direction}: ${bytes} (${formatSize(bytes)}, ${rate})${this.buffer.summary}\n`);
  }
}
