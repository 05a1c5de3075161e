// history.json in the data folder carries the ended jobs over a restart. It is only a note for the status page, so a
// failure to read or write it is ignored.
import { closeSync, constants, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../shared/system/errors.js';
import { openPrivate } from '../shared/system/private-file.js';
import type { EndedJob, History } from './history.js';

/** A burst of short jobs is saved once. */
const SAVE_DELAY_MS = 250;
/** How old the counts of a running job may be after a crash. */
const PROGRESS_MS = 30_000;

function isEndedJob(value: unknown): value is EndedJob {
  const job = Object(value) as Record<string, unknown>;
  const hasTexts = ['user', 'device', 'started', 'ended', 'outcome'].every((field) => typeof job[field] === 'string');
  return hasTexts && ['read', 'written'].every((field) => typeof job[field] === 'number');
}

export class HistoryFile {
  private readonly path: string;
  private timer: NodeJS.Timeout | undefined;
  private hasChanges = false;

  constructor(
    private readonly folder: string,
    private readonly history: History,
  ) {
    this.path = join(folder, 'history.json');
    const stored = attempt((): unknown => JSON.parse(readFileSync(this.path, 'utf8')));
    if (Array.isArray(stored)) history.restore(stored.filter(isEndedJob));
    history.onChange = () => {
      if (!this.hasChanges) this.saveAfter(SAVE_DELAY_MS);
      this.hasChanges = true;
    };
  }

  /** Call once every session has ended. */
  close(): void {
    if (this.hasChanges) this.save();
    clearTimeout(this.timer);
  }

  private saveAfter(ms: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.save(), ms).unref();
  }

  private save(): void {
    const draft = `${this.path}.new`;
    this.hasChanges = false;
    try {
      const fd = openPrivate(draft, constants.O_WRONLY | constants.O_TRUNC, this.folder);
      try {
        writeFileSync(fd, JSON.stringify(this.history.afterCrash));
      } finally {
        closeSync(fd);
      }
      renameSync(draft, this.path);
    } catch {
      attempt(() => rmSync(draft, { force: true }));
    }
    if (this.history.running.size > 0) this.saveAfter(PROGRESS_MS);
  }
}
