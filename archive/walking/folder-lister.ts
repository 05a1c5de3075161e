// Opens a folder, and says which of its names a walk is to visit.
import { constants } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { excluderFor, type ExcludeOptions } from '../patterns.js';
import { openKeepingAtime } from '../system/access-times.js';
import { childOf, typeOf, type FileStats } from '../system/paths.js';
import type { Location } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';
import type { SlowCalls } from '../system/slow-calls.js';
import type { Changes, FolderPlan } from './change-plans.js';
import { tagFinder, type FolderTag, type TagOptions } from './folder-tags.js';
import type { Found } from './found.js';
import { isIgnored, type IgnoreOptions, type Ignores } from './ignore-files.js';
import type { MountWatch } from './mount-watch.js';

export interface ListingOptions extends ExcludeOptions, TagOptions, IgnoreOptions {
  /** The order of the files in a folder; by name unless it is `inode`. */
  sort?: 'name' | 'inode';
  atimePreserve?: boolean;
}

export interface Listed {
  children: string[];
  plan: FolderPlan | undefined;
}

export interface FolderNames {
  names: string[];
  excluded: Set<string>;
}

type StatChild = (name: string) => FileStats | undefined;

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = constants;
const LISTING_MS_PER_NAME = 0.005;
/** In a folder of at least SAMPLES * NAMES_PER_SAMPLE names, it pays to sample first whether stat is slow. */
const SAMPLES = 32;
const NAMES_PER_SAMPLE = 16;

export class FolderLister {
  readonly isExcluded: (name: string) => boolean;
  readonly tagIn: (folder: Location) => FolderTag | undefined;
  /** Whether the folders in a folder are entered. */
  recursion = true;
  private readonly calls = quickCalls();

  constructor(
    private readonly reporter: Reporter,
    private readonly options: ListingOptions,
    private readonly changes: Changes | undefined,
    private readonly mounts: MountWatch,
    private readonly slowCalls: SlowCalls,
  ) {
    this.isExcluded = excluderFor(options);
    this.tagIn = tagFinder(options);
  }

  open({ at, name }: Found): number {
    const bits = O_RDONLY | O_DIRECTORY | (this.options.dereference ? 0 : O_NOFOLLOW);
    const open = (flag: number): number => this.calls.open(at, bits | flag, 0);
    return this.options.atimePreserve ? openKeepingAtime(name, this.reporter, open) : open(0);
  }

  /** A folder that cannot be listed gets no plan: an empty listing would make a restore empty it. */
  list(
    { at: { path }, typed, name }: Found,
    folder: number,
    tag: FolderTag | undefined,
    ignores: readonly Ignores[],
  ): FolderNames | undefined {
    const at = { folder, name: '.', path };
    const start = performance.now();
    const names = this.reporter.tryGet(name, 'cannot list', () => this.calls.list(at), 'failed-read');
    if (!names) return undefined;
    this.slowCalls.note(start, names.length * LISTING_MS_PER_NAME);
    const isLeftOut = (child: string): boolean => {
      if (tag) return tag.reach === 'under' || child !== tag.name;
      if (this.isExcluded(childOf(typed, child))) return true;
      if (ignores.length > 0 && isIgnored(ignores, childOf(typed, child), () => this.isFolder(inside(at, child)))) {
        return true;
      }
      return this.changes !== undefined && this.isUnlistedFolder(inside(at, child));
    };
    const excluded = new Set(names.filter(isLeftOut));
    for (const child of excluded) this.mounts.pass(childOf(typed, child));
    return { names, excluded };
  }

  /** The names that `plan` will look at, if that is slow. */
  slowToPlan({ at: { path } }: Found, folder: number, { names, excluded }: FolderNames): string[] | undefined {
    if (!this.changes && this.options.sort !== 'inode') return undefined;
    if (!this.slowCalls.areSlow && names.length < SAMPLES * NAMES_PER_SAMPLE) return undefined;
    const wanted = names.filter((child) => !excluded.has(child));
    for (let index = 0; index < wanted.length && !this.slowCalls.areSlow; index += Math.ceil(wanted.length / SAMPLES)) {
      this.statQuietly(inside({ folder, path }, wanted[index] ?? ''));
    }
    return this.slowCalls.areSlow ? wanted : undefined;
  }

  plan({ at: { path }, typed, stats }: Found, folder: number, { names, excluded }: FolderNames): Listed {
    const at = { folder, name: '.', path };
    const look = (child: string): FileStats | undefined => this.statQuietly(inside(at, child));
    const plan = this.changes?.planFolder({ typed, at, stats, names, excluded, look });
    const children = plan?.toVisit ?? names.filter((child) => !excluded.has(child));
    if (plan && this.mounts.awaitsAny) this.meetUnvisited(typed, names, children, look);
    return { children: this.options.sort === 'inode' ? inInodeOrder(children, look) : children, plan };
  }

  /** An unchanged file may be a mount too. */
  private meetUnvisited(folder: string, names: string[], visited: string[], look: StatChild): void {
    for (const child of names) {
      const typed = childOf(folder, child);
      const file = this.mounts.awaits(typed) && !visited.includes(child) ? look(child) : undefined;
      if (file) this.mounts.meet(typed, file);
    }
  }

  /** Ignores errors, since the visit to the file reports them. */
  private statQuietly(at: Location): FileStats | undefined {
    const start = performance.now();
    const stats = attempt(() => this.calls.stat(at, this.options.dereference ?? false));
    this.slowCalls.note(start);
    return stats;
  }

  /** A listing must not promise a folder that will not be stored. */
  private isUnlistedFolder(at: Location): boolean {
    if (this.recursion && this.tagIn(at)?.reach !== 'all') return false;
    return this.isFolder(at);
  }

  private isFolder(at: Location): boolean {
    const stats = this.statQuietly(at);
    return stats !== undefined && typeOf(stats) === 'directory';
  }
}

function inside({ folder, path }: Omit<Location, 'name'>, name: string): Location {
  return { folder, name, path: childOf(path, name) };
}

/** A file whose status cannot be read comes first. */
function inInodeOrder(names: string[], look: StatChild): string[] {
  const numbered = names.map((name) => ({ name, inode: look(name)?.ino ?? 0n }));
  return numbered.sort((a, b) => Number(a.inode - b.inode)).map(({ name }) => name);
}
