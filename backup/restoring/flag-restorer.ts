// Restores the flags that chattr sets.
import { closeSync, constants, fstatSync } from 'node:fs';
import type { Reporter } from '../../archive/reporter.js';
import { readFlags, writeFlags } from '../../archive/system/file-flags.js';
import type { PinnedTree } from '../../archive/system/pinned-tree.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { flagsText, PROJECT_FLAG, PROTECTING_FLAGS, STORED_FLAGS } from '../../archive/tar/flag-names.js';
import type { Member } from '../../archive/tar/member.js';
import { attempt, reasonOf } from '../../shared/system/errors.js';
import { KIND } from '../records/entries.js';
import type { Selection } from './selection.js';
import type { PathMap } from './path-map.js';

interface Flagged {
  fd: number;
  name: string;
  flags: number;
  isFolder: boolean;
  isChosen: boolean;
}

const { O_RDONLY, O_NONBLOCK, O_NOCTTY, O_NOFOLLOW } = constants;
const HINTS = STORED_FLAGS & ~PROTECTING_FLAGS;

/** Each lifted object stays open. Any beyond this limit stay protected, and the restore reports what then fails. */
const MAX_LIFTED = 100;

export class FlagRestorer {
  /** The objects that must get their old flags back: folders that are only passed, and files with other names. */
  private readonly lifted: { fd: number; name: string; flags: number }[] = [];

  constructor(
    private readonly pathMap: PathMap,
    private readonly tree: PinnedTree,
    private readonly reporter: Reporter,
  ) {}

  /** Clears an earlier restore's flags, which would protect old files or pass to new ones. `finish` sets them again. */
  lift(selection: Selection): void {
    for (const { fd, name, flags, isFolder, isChosen } of this.flagged(selection)) {
      const protection = flags & PROTECTING_FLAGS ? readFlags(fd) & PROTECTING_FLAGS : 0;
      const isShared = !isChosen || (!isFolder && fstatSync(fd).nlink > 1);
      const keepsOpen = isShared && protection !== 0 && this.lifted.length < MAX_LIFTED;
      const inherited = isFolder && isChosen ? flags & HINTS & ~PROJECT_FLAG : 0;
      attempt(() => writeFlags(fd, 0, (keepsOpen || !isShared ? protection : 0) | inherited));
      if (keepsOpen) this.lifted.push({ fd, name, flags: protection });
      else closeSync(fd);
    }
  }

  /** Some flags work only on a file that is still empty. */
  setOnNewFile({ name, flags = 0 }: Member, fd: number): void {
    if (flags & HINTS) this.set(fd, name, flags, HINTS);
  }

  /** Call this last: new files inherit their folder's flags, and a protected object accepts no more changes. */
  finish(selection: Selection): void {
    for (const { fd, name, flags, isFolder, isChosen } of this.flagged(selection)) {
      if (isChosen && isFolder) this.set(fd, name, flags, HINTS);
      if (isChosen && flags & PROTECTING_FLAGS) this.set(fd, name, flags, PROTECTING_FLAGS);
      closeSync(fd);
    }
  }

  putBack(): void {
    for (const { fd, name, flags } of this.lifted.splice(0)) {
      this.set(fd, name, flags, PROTECTING_FLAGS);
      closeSync(fd);
    }
  }

  private set(fd: number, name: string, flags: number, mask: number): void {
    try {
      writeFlags(fd, flags, mask);
    } catch (error) {
      const reason = `cannot set the flags ${flagsText(flags & mask)}: ${reasonOf(error)}`;
      // The other flags are hints to one kind of file system, and whole trees have them, so one notice is enough.
      if (mask === HINTS) this.reporter.noticeOnce(`on some files, the restore ${reason}`);
      else {
        this.reporter.reportProblem(
          name,
          'EPERM',
          `${reason}; only root can, where the file system has them`,
          'inexact',
        );
      }
    }
  }

  /** Opens each restored object that has flags. The caller closes it. A missing object has been reported already. */
  private *flagged(selection: Selection): Generator<Flagged> {
    for (const { entry, copy, isChosen } of selection.items()) {
      const { name, standing } = entry;
      const flags = copy?.entry.flags ?? 0;
      const isFolder = standing === KIND.folder;
      if (!(flags & (isFolder ? STORED_FLAGS : PROTECTING_FLAGS)) || copy?.entry.padded) continue;
      if (this.pathMap.isStripped(name)) continue;
      const fd = this.open(name, isFolder);
      if (fd !== undefined) yield { fd, name, flags, isFolder, isChosen };
    }
  }

  private open(name: string, isFolder: boolean): number | undefined {
    const path = this.pathMap.pathOf(name);
    const stats = attempt(() => this.tree.lstat(path));
    if (!(isFolder ? stats?.isDirectory() : stats?.isFile())) return undefined;
    const open = (): number => quickCalls().open(this.tree.at(path), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_NOFOLLOW, 0);
    return this.reporter.tryGet(name, 'cannot set its flags', open);
  }
}
