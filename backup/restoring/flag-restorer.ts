// Gives back the flags that chattr sets.
import { closeSync, constants } from 'node:fs';
import type { Job } from '../../archive/job.js';
import { writeFlags } from '../../archive/system/file-flags.js';
import type { HeldTree } from '../../archive/system/held-tree.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { flagsText, PROJECT_FLAG, PROTECTING_FLAGS, STORED_FLAGS } from '../../archive/tar/flag-names.js';
import type { Member } from '../../archive/tar/member.js';
import { attempt, reasonOf } from '../../shared/system/errors.js';
import type { Selection } from './selection.js';
import type { Ways } from './ways.js';

const { O_RDONLY, O_NONBLOCK, O_NOCTTY, O_NOFOLLOW } = constants;
const HINTS = STORED_FLAGS & ~PROTECTING_FLAGS;

export class FlagRestorer {
  constructor(
    private readonly ways: Ways,
    private readonly tree: HeldTree,
    private readonly job: Job,
  ) {}

  /** Takes off what an earlier restore has set, which would protect old files or pass to new ones. `finish` sets it again. */
  lift(selection: Selection): void {
    this.forEachFlagged(selection, (fd, _name, flags, isFolder) => {
      const mask = (flags & PROTECTING_FLAGS && PROTECTING_FLAGS) | (isFolder ? flags & ~PROJECT_FLAG : 0);
      attempt(() => writeFlags(fd, 0, mask));
    });
  }

  /** Some flags work only on a file that is still empty. */
  setOnNewFile({ name, flags = 0 }: Member, fd: number): void {
    if (flags & HINTS) this.set(fd, name, flags, HINTS);
  }

  /** Call last. What is made in a folder takes on that folder's flags, and what is protected takes nothing more. */
  finish(selection: Selection): void {
    this.forEachFlagged(selection, (fd, name, flags, isFolder) => {
      if (isFolder) this.set(fd, name, flags, HINTS);
      if (flags & PROTECTING_FLAGS) this.set(fd, name, flags, PROTECTING_FLAGS);
    });
  }

  private set(fd: number, name: string, flags: number, mask: number): void {
    try {
      writeFlags(fd, flags, mask);
    } catch (error) {
      const reason = `cannot set the flags ${flagsText(flags & mask)}: ${reasonOf(error)}`;
      // The others are hints to one kind of file system, and whole trees have them.
      if (mask === HINTS) this.job.notice(`on some files, the restore ${reason}`);
      else this.job.problem(name, 'EPERM', `${reason}; only root can, where the file system has them`, 'inexact');
    }
  }

  /** What is not there has been reported. */
  private forEachFlagged(
    selection: Selection,
    use: (fd: number, name: string, flags: number, isFolder: boolean) => void,
  ): void {
    for (const { entry, held, isChosen } of selection.items()) {
      const flags = isChosen ? (held?.entry.flags ?? 0) : 0;
      const isFolder = entry.standing === 'D';
      if (!(flags & (isFolder ? STORED_FLAGS : PROTECTING_FLAGS)) || held?.entry.padded) continue;
      const path = this.ways.pathOf(entry.name);
      const stats = attempt(() => this.tree.look(path));
      if (!(isFolder ? stats?.isDirectory() : stats?.isFile())) continue;
      const open = (): number =>
        quickCalls().open(this.tree.at(path), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_NOFOLLOW, 0);
      const fd = this.job.attempt(entry.name, 'cannot set its flags', open);
      if (fd === undefined) continue;
      use(fd, entry.name, flags, isFolder);
      closeSync(fd);
    }
  }
}
