// For --recursive-unlink. Were a folder deleted at once, an archive that then proves to be cut short would leave
// nothing.
import { ignoring, TapeError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { childOf, unusedNameBeside } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { MountPoints } from '../system/mount-points.js';
import { removeTree } from '../system/remove-tree.js';

export class SetAside {
  /** Maps each temporary name to the path that was moved there. */
  private readonly moved = new Map<string, string>();
  private mountPoints: MountPoints | undefined;

  constructor(
    private readonly tree: PinnedTree,
    private readonly reporter: Reporter,
  ) {}

  add(path: string): void {
    this.checkContainsNoMount(path);
    const aside = unusedNameBeside(path);
    this.tree.rename(path, aside);
    this.moved.set(aside, path);
  }

  contains(path: string): boolean {
    return this.moved.has(path);
  }

  /** Sets aside the contents of a folder that cannot be moved itself. */
  addContentOf(folder: string): void {
    this.checkContainsNoMount(folder);
    for (const path of this.tree.namesIn(folder).map((name) => childOf(folder, name))) {
      if (!this.contains(path)) this.add(path);
    }
  }

  async remove(): Promise<void> {
    for (const [aside, path] of this.moved) {
      // The folder may have been moved again, along with a parent.
      if (!this.isThere(aside)) continue;
      await this.reporter.tryRunAsync(path, `cannot delete its old content, which is now in ${aside}`, () =>
        removeTree(this.tree, aside, this.reporter),
      );
    }
  }

  reportKept(): void {
    for (const [aside, path] of this.moved) {
      if (this.isThere(aside)) {
        this.reporter.noticeOnce(`the restore has failed, so the old ${path} is kept, as ${aside}`);
      }
    }
  }

  private isThere(aside: string): boolean {
    return ignoring(['ERR_OUTSIDE'], () => this.tree.lstat(aside)) !== undefined;
  }

  private checkContainsNoMount(folder: string): void {
    this.mountPoints ??= new MountPoints();
    const [mounted] = this.mountPoints.within(folder);
    if (mounted) throw new TapeError('EXDEV', `${mounted.path} is a mount point; unmount it first`);
  }
}
