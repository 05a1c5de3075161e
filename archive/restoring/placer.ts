import { copyFileSync } from 'node:fs';
import { hasCode, ignoring, TapeError } from '../../shared/system/errors.js';
import type { OldCopies } from '../old-copies.js';
import { unusedNameBeside } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { nodePath } from '../system/location.js';
import type { Destination } from './destination.js';

/** An object that is being made at `at`. */
interface Begun<T> {
  at: string;
  made: T;
}

/** Moves new objects to their names. The old object stays until the new one is complete. */
export class Placer {
  /** `removeFolder` removes a folder that has the wanted name, or throws. */
  constructor(
    private readonly destination: Destination,
    private readonly removeFolder: (path: string) => void,
    private readonly copies: OldCopies | undefined,
  ) {}

  private get tree(): PinnedTree {
    return this.destination.tree;
  }

  /** Makes the object at `path`, or beside it if that is taken. */
  begin<T>(path: string, make: (at: string) => T): Begun<T> {
    try {
      return { at: path, made: make(path) };
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    return this.beginDraft(path, make);
  }

  beginDraft<T>(path: string, make: (at: string) => T): Begun<T> {
    const at = unusedNameBeside(path);
    return { at, made: make(at) };
  }

  /** If this fails, the draft is removed. */
  commit(at: string, path: string): void {
    this.copies?.noteName(path);
    if (at === path) return;
    try {
      const old = this.tree.lstat(path);
      if (old?.isDirectory()) this.removeFolder(path);
      else if (old) this.copies?.keep(path, this.destination.nameOf(path));
      this.tree.renameFile(at, path);
      // A rename between two names of one file does nothing.
      if (old) ignoring(['ENOENT'], () => this.tree.unlink(at));
    } catch (error) {
      ignoring(['ENOENT'], () => this.tree.unlink(at));
      throw hasCode(error, 'EBUSY') ? new TapeError('EBUSY', 'it is a mount point; unmount it first') : error;
    }
  }

  /** Like `commit`, but quicker: for a new regular file, only a folder of the same name needs more than a rename. */
  commitFile(at: string, path: string): void {
    if (this.copies) return this.commit(at, path);
    if (at === path) return;
    try {
      this.tree.renameFile(at, path);
    } catch {
      this.commit(at, path);
    }
  }

  /**
   * Copies a whole draft into the old file, and returns whether it has. Another name of that file could lie outside the
   * folder, so such a file is not written to.
   */
  overwrite(at: string, path: string): boolean {
    const old = this.tree.lstat(path);
    if (this.copies || at === path || !old?.isFile() || old.nlink > 1n) return false;
    try {
      copyFileSync(nodePath(this.tree.at(at)), nodePath(this.tree.at(path)));
    } catch {
      // The draft can still take its place.
      return false;
    }
    this.tree.unlink(at);
    return true;
  }

  /** Makes room for a folder. */
  removeNonFolder(path: string): void {
    if (this.copies) this.copies.keep(path, this.destination.nameOf(path));
    else this.tree.unlink(path);
  }
}
