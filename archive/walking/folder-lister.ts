// Opens a folder, and says which of its names a walk is to visit.
import { constants } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import type { Job } from '../job.js';
import { excluderFor, type ExcludeOptions } from '../patterns.js';
import { openUnseen } from '../system/access-times.js';
import { childOf, typeOf, type FileFacts } from '../system/folders.js';
import type { Location } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Changes, FolderPlan } from './changes.js';
import { tagFinder, type FolderTag, type TagOptions } from './folder-tags.js';
import type { Found } from './found.js';
import type { MountWatch } from './mount-watch.js';

export interface ListingOptions extends ExcludeOptions, TagOptions {
  /** The order of the files in a folder; by name unless it is `inode`. */
  sort?: 'name' | 'inode';
  atimePreserve?: boolean;
}

export interface Listed {
  children: string[];
  plan: FolderPlan | undefined;
}

type Look = (name: string) => FileFacts | undefined;

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = constants;

export class FolderLister {
  readonly isExcluded: (name: string) => boolean;
  readonly tagIn: (folder: Location) => FolderTag | undefined;
  /** Whether the folders in a folder are entered. */
  recursion = true;
  private readonly calls = quickCalls();

  constructor(
    private readonly job: Job,
    private readonly options: ListingOptions,
    private readonly changes: Changes | undefined,
    private readonly mounts: MountWatch,
  ) {
    this.isExcluded = excluderFor(options);
    this.tagIn = tagFinder(options);
  }

  open({ at, name }: Found): number {
    const bits = O_RDONLY | O_DIRECTORY | (this.options.dereference ? 0 : O_NOFOLLOW);
    const open = (flag: number): number => this.calls.open(at, bits | flag, 0);
    return this.options.atimePreserve ? openUnseen(name, this.job, open) : open(0);
  }

  /** One that cannot be listed gets no plan: an empty listing would have a restore empty it. */
  list({ at: { path }, typed, name, stats }: Found, folder: number, tag: FolderTag | undefined): Listed | undefined {
    const at = { folder, name: '.', path };
    const names = this.job.attempt(name, 'cannot list', () => this.calls.list(at), 'failed-read');
    if (!names) return undefined;
    const locate = (child: string): Location => ({ folder, name: child, path: childOf(path, child) });
    const look = (child: string): FileFacts | undefined => this.lookQuietly(locate(child));
    const isLeftOut = (child: string): boolean => {
      if (tag) return tag.reach === 'under' || child !== tag.name;
      if (this.isExcluded(childOf(typed, child))) return true;
      return this.changes !== undefined && this.isUnlistedFolder(locate(child));
    };
    const excluded = new Set(names.filter(isLeftOut));
    for (const child of excluded) this.mounts.pass(childOf(typed, child));
    const plan = this.changes?.planFolder({ typed, at, stats, names, excluded, look });
    const children = plan?.toVisit ?? names.filter((child) => !excluded.has(child));
    if (plan && this.mounts.awaitsAny) this.meetUnvisited(typed, names, children, look);
    return { children: this.options.sort === 'inode' ? inInodeOrder(children, look) : children, plan };
  }

  /** An unchanged file may be a mount too. */
  private meetUnvisited(folder: string, names: string[], visited: string[], look: Look): void {
    for (const child of names) {
      const typed = childOf(folder, child);
      const file = this.mounts.awaits(typed) && !visited.includes(child) ? look(child) : undefined;
      if (file) this.mounts.meet(typed, file);
    }
  }

  /** Its visit reports why a file cannot be looked at. */
  private lookQuietly(at: Location): FileFacts | undefined {
    return attempt(() => this.calls.look(at, this.options.dereference ?? false));
  }

  /** A listing must not promise a folder that will not be stored. */
  private isUnlistedFolder(at: Location): boolean {
    if (this.recursion && this.tagIn(at)?.reach !== 'all') return false;
    const stats = this.lookQuietly(at);
    return stats !== undefined && typeOf(stats) === 'directory';
  }
}

/** One that cannot be looked at comes first. */
function inInodeOrder(names: string[], look: Look): string[] {
  const numbered = names.map((name) => ({ name, inode: look(name)?.ino ?? 0n }));
  return numbered.sort((a, b) => Number(a.inode - b.inode)).map(({ name }) => name);
}
