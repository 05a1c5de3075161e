// The folders that a walk is in. They are kept open, so a folder that is renamed or swapped leads nowhere else.
import { constants } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { PIN_FOLDER } from '../system/pinned-tree.js';
import type { Location } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';

export interface PinnedFolder {
  /** The folder's name in its parent, and its whole path. */
  at: Pick<Location, 'name' | 'path'>;
  identity: string;
  fd: number | undefined;
}

/** A tree may be deeper than a process may have open files. The first folder and this many of the last stay open. */
const MAX_OPEN = 64;

export class FolderStack<Folder extends PinnedFolder> {
  private readonly calls = quickCalls();
  private readonly folders: Folder[] = [];
  private readonly identities = new Set<string>();

  constructor(private readonly followsLinks: boolean) {}

  get top(): Folder | undefined {
    return this.folders.at(-1);
  }

  contains(identity: string): boolean {
    return this.identities.has(identity);
  }

  /** The stack closes the folder. */
  push(folder: Folder): void {
    this.folders.push(folder);
    this.identities.add(folder.identity);
    this.closeAbove(this.folders.length - 1);
  }

  pop(): void {
    const folder = this.folders.pop();
    if (!folder) return;
    this.identities.delete(folder.identity);
    this.close(folder);
  }

  clear(): void {
    while (this.top) this.pop();
  }

  /** The top folder's descriptor. Throws `ENOENT` if that had to be closed, and is no longer where it was. */
  descriptor(): number {
    return this.top?.fd ?? this.reopen();
  }

  private close(folder: Folder | undefined): void {
    if (folder?.fd === undefined) return;
    this.calls.close(folder.fd);
    folder.fd = undefined;
  }

  private closeAbove(depth: number): void {
    if (depth > MAX_OPEN) this.close(this.folders[depth - MAX_OPEN]);
  }

  private reopen(): number {
    const start = this.folders.findLastIndex(({ fd }) => fd !== undefined);
    const bits = PIN_FOLDER | (this.followsLinks ? 0 : constants.O_NOFOLLOW);
    let fd = this.folders[start]?.fd ?? -1;
    for (const [index, folder] of this.folders.slice(start + 1).entries()) {
      fd = this.calls.open({ ...folder.at, folder: fd }, bits, 0);
      folder.fd = fd;
      if (identityOf(this.calls.fstat(fd)) !== folder.identity) {
        this.close(folder);
        throw new TapeError('ENOENT', 'its folder has been replaced');
      }
      this.closeAbove(start + 1 + index);
    }
    return fd;
  }
}
