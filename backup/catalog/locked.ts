// Runs that a rebuild has found on tapes, and could not open for want of their key. Without these notes, an older run
// would pass for the latest.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring } from '../../shared/system/errors.js';
import { isRunId, timeOfRun } from '../names/labels.js';
import { unwritableCatalog, writingCatalog } from '../records/catalog-errors.js';
import type { Run } from '../records/run.js';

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
    const path = join(this.folder, id);
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      await replaceFile(path, '');
    } catch (error) {
      throw unwritableCatalog(path, error);
    }
  }

  remove(id: string): void {
    const path = join(this.folder, id);
    writingCatalog(path, () => rmSync(path, { force: true }));
  }
}
