// For --recursive-unlink. Were a folder deleted at once, an archive that then proves to be cut short would leave nothing.
import { renameSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { childOf, lookAt, namesIn, removeTree, unusedNameBeside } from '../system/folders.js';
import { MountPoints } from '../system/mount-points.js';

export class SetAside {
  /** For each path that we have moved something to, where that came from. */
  private readonly moved = new Map<string, string>();
  private mountPoints: MountPoints | undefined;

  constructor(private readonly job: Job) {}

  add(path: string): void {
    this.checkHoldsNoMount(path);
    const aside = unusedNameBeside(path);
    renameSync(fsPath(path), fsPath(aside));
    this.moved.set(aside, path);
  }

  holds(path: string): boolean {
    return this.moved.has(path);
  }

  /** For a folder that cannot be moved itself. */
  addContentOf(folder: string): void {
    this.checkHoldsNoMount(folder);
    for (const path of namesIn(folder).map((name) => childOf(folder, name))) {
      if (!this.holds(path)) this.add(path);
    }
  }

  async remove(): Promise<void> {
    for (const [aside, path] of this.moved) {
      // It may have been moved again, with a folder that holds it.
      if (!lookAt(aside)) continue;
      await this.job.completes(path, `cannot delete what it held, which is now in ${aside}`, () =>
        removeTree(aside, this.job),
      );
    }
  }

  reportKept(): void {
    for (const [aside, path] of this.moved) {
      if (lookAt(aside)) this.job.notice(`the restore has failed, so the old ${path} is kept, as ${aside}`);
    }
  }

  private checkHoldsNoMount(folder: string): void {
    this.mountPoints ??= new MountPoints();
    const [mounted] = this.mountPoints.within(folder);
    if (mounted) throw new TapeError('EXDEV', `${mounted} is a mount point; unmount it first`);
  }
}
