// Runs that a rebuild has found on tapes, and could not open for want of their key. Without these notes, an older run
// would pass for the latest.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../shared/system/errors.js';
import { isRunId, timeOfRun } from '../names/labels.js';
import type { Run } from '../records/run.js';
import { removeNote, saveNote } from './note-file.js';

export class LockedRuns {
  private readonly folder: string;

  constructor(catalogFolder: string) {
    this.folder = join(catalogFolder, 'locked');
  }

  /** Returns the ids of those that were made after the run, the latest last. */
  after(run: Run | undefined): string[] {
    const ids = ignoring(['ENOENT', 'ENOTDIR'], () => readdirSync(this.folder)) ?? [];
    return ids.filter((id) => isRunId(id) && timeOfRun(id) > (run?.order ?? 0)).sort();
  }

  async note(id: string): Promise<void> {
    await saveNote(join(this.folder, id), '');
  }

  remove(id: string): void {
    removeNote(join(this.folder, id));
  }
}
