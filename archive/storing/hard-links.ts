import { identityOf } from '../../shared/system/file-identity.js';
import type { Job } from '../job.js';
import { typeOf, type FileFacts } from '../system/folders.js';

export interface LinkOptions {
  /** Stores each name of a file with its data, and none as a hard link. */
  hardDereference?: boolean;
  /** Remarks on each file that has more names than were stored. */
  checkLinks?: boolean;
}

/** Knows under which name each file that may be met again was first stored. */
export class HardLinks {
  private readonly firstNames = new Map<string, string>();
  private readonly inexact = new Set<string>();
  /** Kept only for `checkLinks`. */
  private readonly unseenNames = new Map<string, number>();

  /** `mayRepeat` says that even a file with one name may be met twice. */
  constructor(
    private readonly options: LinkOptions,
    private readonly mayRepeat: boolean,
  ) {}

  /** Undefined for a file that is never stored as a link. */
  keyOf(stats: FileFacts): string | undefined {
    const type = typeOf(stats);
    if (this.options.hardDereference || type === 'directory') return undefined;
    if (stats.nlink > 1) return identityOf(stats);
    if (!this.mayRepeat || (type !== 'file' && type !== 'symlink')) return undefined;
    // The number of a file that is deleted meanwhile may go to a new one.
    return `${identityOf(stats)}-${stats.ctimeNs}`;
  }

  firstNameOf(key: string): string | undefined {
    return this.firstNames.get(key);
  }

  /** A link to such a file is no exact copy either. */
  isInexact(key: string): boolean {
    return this.inexact.has(key);
  }

  noteStored(key: string, name: string, { nlink }: FileFacts, isExact: boolean): void {
    if (!isExact) this.inexact.add(key);
    if (!this.firstNames.has(key)) this.firstNames.set(key, name);
    if (this.options.checkLinks) this.unseenNames.set(key, (this.unseenNames.get(key) ?? Number(nlink)) - 1);
  }

  reportMissing(job: Job): void {
    for (const [key, unseen] of this.unseenNames) {
      if (unseen > 0) job.notice(`${this.firstNames.get(key)} has other hard links, which are not in the archive`);
    }
  }
}
