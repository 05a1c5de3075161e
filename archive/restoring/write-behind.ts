// Lets threads set files' metadata and close them while the next files are made. Files are renamed, and problems
// reported, in archive order.
import type { Reporter, Problem } from '../reporter.js';

interface Unfinished {
  /** Never rejects. */
  work: Promise<unknown>;
  isDone: boolean;
  isDraft: boolean;
  /** Reports the work's failures, and renames the file into place. */
  conclude: () => void;
  /** The problems that arose between this file and the next. */
  later: Problem[];
}

const MAX_FILES = 32;
/** Further problems are reported at once, out of order. */
const MAX_DEFERRED = 1000;

export class WriteBehind {
  /** The folder of all unfinished files, so that none of them is in another's path. */
  folder: string | undefined;
  private readonly files: Unfinished[] = [];

  constructor(private readonly reporter: Reporter) {}

  get isIdle(): boolean {
    return this.files.length === 0;
  }

  get hasDrafts(): boolean {
    return this.files.some(({ isDraft }) => isDraft);
  }

  async add(folder: string, begun: Pick<Unfinished, 'work' | 'isDraft' | 'conclude'>): Promise<void> {
    const file: Unfinished = { ...begun, isDone: false, later: [] };
    file.work = begun.work.then(() => {
      file.isDone = true;
    });
    this.folder = folder;
    this.files.push(file);
    this.deferProblems();
    while (this.files[0]?.isDone || this.files.length >= MAX_FILES) await this.concludeFirst();
  }

  /** Resolves when every file has its name, or has been reported as a problem. */
  async settle(): Promise<void> {
    while (!this.isIdle) await this.concludeFirst();
  }

  private async concludeFirst(): Promise<void> {
    await this.files[0]?.work;
    const file = this.files.shift();
    this.reporter.deferProblem = undefined;
    file?.conclude();
    for (const problem of file?.later ?? []) this.reporter.addProblem(problem);
    this.deferProblems();
  }

  private deferProblems(): void {
    const later = this.files.at(-1)?.later;
    this.reporter.deferProblem = later && ((problem) => later.length < MAX_DEFERRED && later.push(problem) > 0);
  }
}
