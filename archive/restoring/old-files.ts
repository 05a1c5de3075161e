// What becomes of a member whose name is taken.
import type { BigIntStats } from 'node:fs';
import { TapeError, usageError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { checkOldCopyOptions, type OldCopyOptions } from '../old-copies.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { toPrecisionOf, type Member } from '../tar/member.js';

export interface OldFileOptions extends OldCopyOptions {
  /** Replaces no file. Each name that is taken is a problem. */
  keepOldFiles?: boolean;
  /** Replaces no file, and reports no problem for that. */
  skipOldFiles?: boolean;
  /** Replaces only files that are older than their members. */
  keepNewerFiles?: boolean;
  /** Puts the new content into the old file itself, if that has no other name. */
  overwrite?: boolean;
  /** With false, a folder that is there already keeps its owner, mode and time. */
  overwriteDir?: boolean;
  /** Replaces folders too. A folder that is not empty is a problem. */
  unlinkFirst?: boolean;
  /** Replaces folders with all that is in them. They are deleted once the whole restore has succeeded. */
  recursiveUnlink?: boolean;
  /** Keeps a link to a folder where the archive has a folder, and restores through it. */
  keepDirectorySymlink?: boolean;
  /**
   * Like `keepDirectorySymlink`, and the folder that the link leads to gets the stored owner, mode and time. With
   * `overwrite`, a link to a file stays too, and that file gets the new content.
   */
  dereference?: boolean;
}

const POLICIES = ['keepOldFiles', 'skipOldFiles', 'keepNewerFiles', 'overwrite', 'unlinkFirst'] as const;

export function checkOldFileOptions(options: OldFileOptions): void {
  const chosen: string[] = POLICIES.filter((policy) => options[policy]);
  if (options.recursiveUnlink && !options.unlinkFirst) chosen.push('recursiveUnlink');
  const flags = chosen.map((name) => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`);
  if (chosen.length > 1) throw usageError(`${flags.join(' and ')} contradict each other; give one of them`);
  checkOldCopyOptions(options);
}

export class OldFiles {
  /** Whether an old file may have to stay, so that each name must be looked at first. */
  readonly mayStay: boolean;

  constructor(
    private readonly options: OldFileOptions,
    private readonly reporter: Reporter,
  ) {
    this.mayStay = Boolean(options.keepOldFiles || options.skipOldFiles || options.keepNewerFiles);
  }

  /** Like `mayReplace`, for whatever has the name now. */
  mayUseName(member: Member, path: string, tree: PinnedTree): boolean {
    const old = this.mayStay ? tree.lstat(path) : undefined;
    return old === undefined || this.mayReplace(member, old);
  }

  /** Not for a folder that replaces a folder. Throws if the old file stays and that is a problem. */
  mayReplace({ name, mtime }: Member, old: BigIntStats): boolean {
    const { backup, keepOldFiles, skipOldFiles, keepNewerFiles } = this.options;
    if (backup && !old.isDirectory()) return true;
    if (keepOldFiles) throw new TapeError('EEXIST', 'a file of that name exists, and -k keeps it');
    if (skipOldFiles) {
      this.reporter.warnIfEnabled('existing-file', `${name} exists, and is kept`);
      return false;
    }
    const isKeptAsNewer = keepNewerFiles && !old.isDirectory() && toPrecisionOf(mtime, old.mtimeNs) >= mtime;
    if (isKeptAsNewer) {
      this.reporter.warnIfEnabled('ignore-newer', `${name} is no older than its copy in the archive, and is kept`);
    }
    return !isKeptAsNewer;
  }

  /** Whether a link stays where the archive has a file. */
  get keepsLinksToFiles(): boolean {
    const { backup, dereference, overwrite } = this.options;
    return Boolean(overwrite && dereference && !backup);
  }

  /** Whether a link to a folder stays where the archive has a folder. */
  get keepsLinksToFolders(): boolean {
    const { backup, dereference, keepDirectorySymlink, keepOldFiles, skipOldFiles } = this.options;
    if (this.options.unlinkFirst || this.options.recursiveUnlink) return false;
    return Boolean(dereference || (!backup && (keepDirectorySymlink || keepOldFiles || skipOldFiles)));
  }

  /** Whether a folder that is there already takes the member's metadata. */
  updatesFolder(isEmpty: () => boolean): boolean {
    const { keepOldFiles, skipOldFiles, keepNewerFiles, overwriteDir = true } = this.options;
    if (keepNewerFiles) return isEmpty();
    return overwriteDir && !keepOldFiles && !skipOldFiles;
  }
}
