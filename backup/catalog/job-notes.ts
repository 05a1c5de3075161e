// How the plan's last jobs have ended. A failed backup leaves no run, so without these notes it would leave no trace.
// A job locks its note while it runs. A note with neither an end nor a lock is that of a job that was killed.
import { closeSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync, constants, openSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { replacePrivateFile } from '../../shared/system/durable-file.js';
import { attempt, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { isLocked, tryLock } from '../../shared/system/file-lock.js';
import { makePrivateFolder, openPrivate } from '../../shared/system/private-file.js';
import { RUN_ID, runId, timeOfRun } from '../names/labels.js';

export const JOBS_FOLDER = 'jobs';
export const JOB_KINDS = ['backup', 'verify', 'copy'] as const;
export type JobKind = (typeof JOB_KINDS)[number];

const NOTE_NAME = new RegExp(`^(${RUN_ID})\\.(${JOB_KINDS.join('|')}|on-finish)\\.\\w+\\.json$`);

const RUN_IN_COPY = z.object({ run: z.string(), copy: z.string() });

const END = z.object({
  /** In milliseconds since 1970. */
  time: z.number(),
  status: z.int(),
  summary: z.string(),
  /** The id of the run that a backup has stored. */
  run: z.string().optional(),
  /** The runs that a verify has found damaged, or could not check. */
  failedRuns: z.array(RUN_IN_COPY).optional(),
  /** Why on-finish has failed. */
  alarmFailure: z.string().optional(),
});

const CONTENT = z.object({
  planFile: z.string().optional(),
  /** The words that have narrowed the job, such as `--tape A`. */
  scope: z.array(z.string()).default([]),
  log: z.string().optional(),
  pid: z.int().optional(),
  end: END.optional(),
});

export type RunInCopy = z.infer<typeof RUN_IN_COPY>;
export type NotedEnd = z.infer<typeof END>;
type Content = z.infer<typeof CONTENT>;

export interface JobNote extends Content {
  path: string;
  /** A note of the kind `on-finish` is there only while that command runs. */
  kind: JobKind | 'on-finish';
  started: number;
  isRunning: boolean;
}

/** The lock is looked at first, since a job writes its end before it lets go. A crash may have left the note empty. */
function readNote(path: string): Content & { isRunning: boolean } {
  const fd = openSync(path, 'r');
  try {
    const hasLock = isLocked(fd);
    const text = readFileSync(path, 'utf8');
    const content = attempt(() => CONTENT.parse(JSON.parse(text))) ?? { scope: [] };
    return { ...content, isRunning: hasLock && !content.end };
  } finally {
    closeSync(fd);
  }
}

/** Returns the notes, the oldest first. */
export function readJobNotes(catalog: string): JobNote[] {
  const folder = join(catalog, JOBS_FOLDER);
  try {
    return (ignoring(['ENOENT'], () => readdirSync(folder)) ?? []).sort().flatMap((name) => {
      const [, id, kind] = NOTE_NAME.exec(name) ?? [];
      const path = join(folder, name);
      const note = id === undefined ? undefined : ignoring(['ENOENT'], () => readNote(path));
      return note ? { ...note, path, kind: kind as JobNote['kind'], started: timeOfRun(id!) } : [];
    });
  } catch (error) {
    throw new TapeError('ERR_CATALOG', `cannot read ${folder}: ${reasonOf(error)}; check its owner and mode`);
  }
}

/** The note of a job that this process runs. */
export class OwnJobNote {
  readonly path: string;
  private fd: number | undefined;

  constructor(
    private readonly catalog: string,
    kind: JobNote['kind'],
    private readonly content: Content,
  ) {
    const mark = Math.random().toString(36).slice(2, 8);
    this.path = join(catalog, JOBS_FOLDER, `${runId(Date.now())}.${kind}.${mark}.json`);
  }

  /** The note is locked before it gets its name. */
  begin(): void {
    const draft = `${this.path}.tmp`;
    makePrivateFolder(join(this.catalog, JOBS_FOLDER));
    this.fd = openPrivate(draft, constants.O_WRONLY, this.catalog);
    tryLock(this.fd);
    // On a full disk, an empty note still shows that a job has begun.
    attempt(() => writeFileSync(this.fd!, JSON.stringify({ ...this.content, pid: process.pid })));
    renameSync(draft, this.path);
  }

  async end(end: NotedEnd): Promise<void> {
    try {
      await replacePrivateFile(this.path, `${JSON.stringify({ ...this.content, end }, null, 2)}\n`, this.catalog);
    } finally {
      this.unlock();
    }
  }

  remove(): void {
    attempt(() => rmSync(this.path));
    this.unlock();
  }

  private unlock(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }
}
