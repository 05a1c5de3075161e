import { identityOf } from '../../shared/system/file-identity.js';
import type { Reporter } from '../reporter.js';
import { typeOf, type FileStats } from '../system/paths.js';

export interface LinkOptions {
  /** Stores each name of a file with its data, and none as a hard link. */
  hardDereference?: boolean;
  /** Shows a notice for each file that has more names than were stored. */
  checkLinks?: boolean;
}

/** The key is equal for two names only if they are one file in one state, since inode numbers are soon reused. */
export function linkKeyOf(stats: FileStats): string {
  return `${identityOf(stats)}-${stats.size}-${stats.mtimeNs}-${stats.ctimeNs}`;
}

/** Knows under which name each file that may be met again was first stored. */
export class HardLinks {
  private readonly firstNames = new Map<string, string>();
  private readonly inexact = new Set<string>();
  private readonly unchangedNames = new Map<string, string[]>();
  /** Kept only for `checkLinks`. */
  private readonly unseenNames = new Map<string, number>();

  /** `mayRepeat` says that even a file with one name may be met twice. */
  constructor(
    private readonly options: LinkOptions,
    private readonly mayRepeat: boolean,
  ) {}

  /** Returns undefined for a file that is never stored as a link. */
  keyOf(stats: FileStats): string | undefined {
    const type = typeOf(stats);
    if (this.options.hardDereference || type === 'directory') return undefined;
    const mayBeMetAgain = stats.nlink > 1 || (this.mayRepeat && (type === 'file' || type === 'symlink'));
    return mayBeMetAgain ? linkKeyOf(stats) : undefined;
  }

  /** Notes a name that an incremental archive would leave to a lower level. */
  noteUnchanged(key: string, name: string): void {
    const names = this.unchangedNames.get(key);
    if (names) names.push(name);
    else this.unchangedNames.set(key, [name]);
  }

  takeUnchanged(key: string): string[] {
    const names = this.unchangedNames.get(key) ?? [];
    this.unchangedNames.delete(key);
    return names;
  }

  firstNameOf(key: string): string | undefined {
    return this.firstNames.get(key);
  }

  /** A link to an inexact file is inexact too. */
  isInexact(key: string): boolean {
    return this.inexact.has(key);
  }

  noteStored(key: string, name: string, { nlink }: FileStats, isExact: boolean): void {
    if (!isExact) this.inexact.add(key);
    if (!this.firstNames.has(key)) this.firstNames.set(key, name);
    if (this.options.checkLinks) this.unseenNames.set(key, (this.unseenNames.get(key) ?? Number(nlink)) - 1);
  }

  reportMissing(reporter: Reporter): void {
    for (const [key, unseen] of this.unseenNames) {
      if (unseen > 0) {
        reporter.noticeOnce(`${this.firstNames.get(key)} has other hard links, which are not in the archive`);
      }
    }
  }
}
