// Removes a folder with all that is in it. Follows no link, and enters no other file system.
import { ignoring, TapeError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { childOf, liesInOtherMount, typeOf, type FileStats } from './paths.js';
import type { PinnedTree } from './pinned-tree.js';
import { quickCalls } from './quick-calls.js';

export interface RemovalRules {
  /** A path for which this returns true stays, and so do the folders above it. */
  spares?: (path: string) => boolean;
  /** If set, this is called with each path, and nothing is removed. */
  preview?: ((path: string) => void) | undefined;
}

interface OpenFolder {
  path: string;
  /** The names still to be removed, the next one last. */
  names: string[];
  /** The folder's mode, if that had to be widened to empty it. */
  oldMode: number | undefined;
  containsSpared: boolean;
}

const OWNER_RIGHTS = 0o700;

class Removal {
  /** Whether the top path has stayed. */
  isSpared = false;
  private readonly open: OpenFolder[] = [];
  private readonly parent: FileStats;

  constructor(
    private readonly tree: PinnedTree,
    path: string,
    private readonly rules: RemovalRules,
  ) {
    this.parent = quickCalls().fstat(tree.at(path).folder);
    this.take(path);
  }

  /** Removes one name. Returns false at the end. */
  step(): boolean {
    const folder = this.open.at(-1);
    const name = folder?.names.pop();
    if (folder && name !== undefined) this.take(childOf(folder.path, name));
    else if (folder) this.leave(folder);
    return folder !== undefined;
  }

  private noteSpared(): void {
    const folder = this.open.at(-1);
    if (folder) folder.containsSpared = true;
    else this.isSpared = true;
  }

  private take(path: string): void {
    const { tree, parent } = this;
    const { spares, preview } = this.rules;
    if (spares?.(path)) return this.noteSpared();
    const stats = quickCalls().stat(tree.at(path), false);
    if (typeOf(stats) !== 'directory') return preview ? preview(path) : tree.unlink(path);
    if (liesInOtherMount(stats, parent)) {
      throw new TapeError('EXDEV', `${path} is another file system; unmount it first`);
    }
    const mode = Number(stats.mode) & 0o7777;
    const isLocked = (mode & OWNER_RIGHTS) !== OWNER_RIGHTS && !preview;
    if (isLocked) ignoring(['EPERM'], () => tree.setMode(path, mode | OWNER_RIGHTS));
    const names = tree.namesIn(path).reverse();
    this.open.push({ path, names, oldMode: isLocked ? mode : undefined, containsSpared: false });
  }

  private leave({ path, oldMode, containsSpared }: OpenFolder): void {
    const { preview } = this.rules;
    this.open.pop();
    if (!containsSpared) return preview ? preview(path) : this.tree.removeFolder(path);
    if (oldMode !== undefined) ignoring(['EPERM'], () => this.tree.setMode(path, oldMode));
    this.noteSpared();
  }
}

/** Returns false if the path, or something in it, is spared. */
export function removeUnlessSpared(tree: PinnedTree, path: string, rules: RemovalRules): boolean {
  const removal = new Removal(tree, path, rules);
  while (removal.step());
  return !removal.isSpared;
}

export async function removeTree(tree: PinnedTree, path: string, reporter: Reporter): Promise<void> {
  const removal = new Removal(tree, path, {});
  while (removal.step()) await reporter.yieldIfDue();
}
