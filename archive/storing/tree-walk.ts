import { normalize } from 'node:path';
import { hasCode } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Job, JobOptions } from '../job.js';
import { excluderFor, type ExcludeOptions } from '../patterns.js';
import { namesInUnseen } from '../system/access-times.js';
import { childOf, inInodeOrder, namesIn, typeOf, type FileFacts } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import type { FileStorer, Found } from './file-storer.js';
import { tagFinder, type FolderTag, type TagOptions } from './folder-tags.js';
import { newnessTest, type NewerOptions } from './newer.js';
import { locate, type Source, type SourceOptions } from './sources.js';
import type { StoredFiles } from './stored-files.js';

export interface WalkOptions extends SourceOptions, ExcludeOptions, TagOptions, NewerOptions {
  oneFileSystem?: boolean;
  dereference?: boolean;
  /** Keeps a leading `/` and `..` in names. */
  absoluteNames?: boolean;
  /** The order of the files in a folder; by name unless it is `inode`. */
  sort?: 'name' | 'inode';
  atimePreserve?: boolean;
}

export interface FolderContent {
  /** As typed, which is how a snapshot names it. */
  typed: string;
  path: string;
  stats: FileFacts;
  names: string[];
  excluded: Set<string>;
  look: (name: string) => FileFacts | undefined;
}

export interface FolderPlan {
  listing: string[] | undefined;
  toVisit: string[];
  /** Told of the names that could not be stored exactly. */
  missed?(names: Set<string>): void;
}

/** Decides what an incremental archive holds. */
export interface Changes {
  planFolder(folder: FolderContent): FolderPlan;
  /** For a file that is itself a source, and so is in no folder's plan. */
  wantsNamed?(typed: string, stats: FileFacts): boolean;
  /** Told of each such file that is now stored exactly, or had no need to be. */
  noteNamed?(typed: string, stats: FileFacts): void;
}

export interface WalkHooks {
  /** Is given the name that the file would be stored under. */
  wanted?: ((name: string, stats: FileFacts) => boolean) | undefined;
  changes?: Changes | undefined;
  /** The identity of the archive's own file. */
  archive?: string | undefined;
  stored?: StoredFiles | undefined;
  /** Says that the sources overlap. */
  mayRepeat?: boolean | undefined;
}

const VISITS_BETWEEN_PAUSES = 100;
const REMOVED = 'the file was removed before it was read';
const LEADS_NOWHERE = 'it is a link that leads nowhere, or was removed before it was read';

/** What would let a name lead out of the folder it is restored in: its leading slashes, and all up to its last `..`. */
function unsafeStartOf(name: string): string {
  return /^(?:(?:.*\/)?\.\.(?=\/|$))?\/*/s.exec(childOf(name, ''))?.[0] ?? '';
}

/** A file or folder on the walk. */
interface Visit {
  path: string;
  /** As typed, with the names that lead down to it. */
  typed: string;
  parent: FileFacts | undefined;
}

/** The names to visit in a folder. */
interface FolderRead {
  children: string[];
  plan?: FolderPlan | undefined;
}

const NOTHING_READ: FolderRead = { children: [] };

/** Goes through trees depth first, and hands what is to be stored to the storer. */
export class TreeWalk {
  private readonly isExcluded: (name: string) => boolean;
  private readonly tagIn: (folder: string) => FolderTag | undefined;
  private readonly isNew: ((stats: FileFacts) => boolean) | undefined;
  private readonly ancestors = new Set<string>();
  private readonly planned = new Set<string>();
  private visits = 0;
  /** How much of the start of the source's names is left out of the archive. */
  private unsafeStart = 0;
  /** Whether the source's folders are entered. */
  private recursion = true;

  constructor(
    private readonly storer: Pick<FileStorer, 'store' | 'storedName'>,
    private readonly job: Job,
    private readonly options: WalkOptions & Pick<JobOptions, 'confirm'>,
    private readonly hooks: WalkHooks,
  ) {
    this.isExcluded = excluderFor(options);
    this.tagIn = tagFinder(options);
    // With listings, a file that is too old is still named as one that exists, so the plans see to that.
    this.isNew = hooks.changes ? undefined : newnessTest(options);
  }

  async add(source: Source): Promise<void> {
    const { typed, path, recursion } = locate(source, this.options);
    const unsafe = this.options.absoluteNames ? '' : unsafeStartOf(typed);
    if (unsafe) this.job.notice(`removing the leading "${unsafe}" from member names`, 'LEADING_PATH_REMOVED');
    this.unsafeStart = unsafe.length;
    this.recursion = recursion;
    if (!this.isExcluded(typed)) await this.visit({ path, typed, parent: undefined });
  }

  private look(path: string): FileFacts {
    return quickCalls().look(path, this.options.dereference ?? false);
  }

  /** Its visit reports why a file cannot be looked at. */
  private lookQuietly(path: string): FileFacts | undefined {
    try {
      return this.look(path);
    } catch {
      return undefined;
    }
  }

  /** Says whether the object is in the archive exactly, or had no need to be. */
  private async visit({ path, typed, parent }: Visit): Promise<boolean> {
    const { job } = this;
    this.visits++;
    if (this.visits % VISITS_BETWEEN_PAUSES === 0) await job.pauseIfDue();
    if (this.options.confirm && !(await this.options.confirm(typed, 'add'))) return false;
    const name = typed.slice(this.unsafeStart) || '.';
    let stats: FileFacts;
    try {
      stats = this.look(path);
    } catch (error) {
      if (parent && hasCode(error, 'ENOENT')) {
        const reason = this.options.dereference ? LEADS_NOWHERE : REMOVED;
        job.report({ name, code: 'ERR_CHANGED', reason, severity: 'inexact', warning: 'file-removed' });
      } else job.failed(typed, 'cannot read', error, 'failed-read');
      return false;
    }
    const found = { path, typed, name, stats };
    if (typeOf(stats) === 'directory') return this.visitFolder(found, parent);
    return parent ? this.visitFile(found) : this.visitNamedFile(found);
  }

  private async visitNamedFile(found: Found): Promise<boolean> {
    const { changes } = this.hooks;
    const isWanted = changes?.wantsNamed?.(found.typed, found.stats) ?? true;
    const isExact = !isWanted || (await this.visitFile(found));
    if (isExact) changes?.noteNamed?.(found.typed, found.stats);
    return isExact;
  }

  private visitFile(found: Found): Promise<boolean> | boolean {
    const { name, stats } = found;
    if (this.hooks.archive !== undefined && this.hooks.archive === identityOf(stats)) {
      this.job.warn('ignore-archive', `${name} is the archive itself, and is left out`);
      return false;
    }
    if (this.isNew && !this.isNew(stats)) {
      this.job.warn('file-unchanged', `${name} has not changed, and is left out`);
      return true;
    }
    return this.store(found);
  }

  private store(found: Found): Promise<boolean> | boolean {
    const { wanted, stored } = this.hooks;
    if (wanted && !wanted(this.storer.storedName(found.name), found.stats)) return true;
    if (!stored) return this.storer.store(found);
    return this.storer.store(found).then((isExact) => {
      if (isExact) stored.add(found.path, found.name, found.stats);
      return isExact;
    });
  }

  private async visitFolder(found: Found, parent: FileFacts | undefined): Promise<boolean> {
    const { path, typed, name, stats } = found;
    const identity = identityOf(stats);
    if (this.ancestors.has(identity)) {
      this.job.problem(name, 'ELOOP', 'it leads back to a folder that holds it, and is left out');
      return false;
    }
    if (this.isPlannedAlready(found)) return true;
    const tag = this.tagIn(path);
    if (tag) this.job.warn('cachedir', `${name} holds the tag ${tag.name}, so its files are left out`);
    if (tag?.reach === 'all') return true;
    const { children, plan } = this.isEntered(found, parent) ? this.readFolder(found, tag) : NOTHING_READ;
    const exact = await this.store({ ...found, listing: plan?.listing });
    this.ancestors.add(identity);
    const missed = new Set<string>();
    for (const child of this.options.sort === 'inode' ? inInodeOrder(children, path) : children) {
      const isStored = await this.visit({ path: childOf(path, child), typed: childOf(typed, child), parent: stats });
      if (!isStored) missed.add(child);
    }
    if (missed.size > 0) plan?.missed?.(missed);
    this.ancestors.delete(identity);
    return exact;
  }

  /** An incremental archive holds a folder once, however often it is named. */
  private isPlannedAlready({ typed, stats }: Found): boolean {
    if (!this.hooks.changes || !this.hooks.mayRepeat) return false;
    const key = `${identityOf(stats)} ${normalize(typed)}`;
    if (this.planned.has(key)) return true;
    if (this.recursion) this.planned.add(key);
    return false;
  }

  private isEntered({ name, stats }: Found, parent: FileFacts | undefined): boolean {
    if (this.options.oneFileSystem && parent && parent.dev !== stats.dev) {
      this.job.warn('xdev', `${name} is on another file system, so what it holds is left out of this archive`);
      return false;
    }
    // As in GNU tar, a folder's listing brings its files with it.
    return this.recursion || this.hooks.changes !== undefined;
  }

  /** One that cannot be listed gets no plan: an empty listing would have a restore empty it. */
  private readFolder({ path, typed, name, stats }: Found, tag: FolderTag | undefined): FolderRead {
    const { job } = this;
    const list = (): string[] => (this.options.atimePreserve ? namesInUnseen(path, name, job) : namesIn(path));
    const names = job.attempt(name, 'cannot list', list, 'failed-read');
    if (!names) return NOTHING_READ;
    const isLeftOut = (child: string): boolean => {
      if (tag) return tag.reach === 'under' || child !== tag.name;
      if (this.isExcluded(childOf(typed, child))) return true;
      return this.hooks.changes !== undefined && this.isUnlistedFolder(childOf(path, child));
    };
    const excluded = new Set(names.filter(isLeftOut));
    const look = (child: string): FileFacts | undefined => this.lookQuietly(childOf(path, child));
    const plan = this.hooks.changes?.planFolder({ typed, path, stats, names, excluded, look });
    return { children: plan?.toVisit ?? names.filter((child) => !excluded.has(child)), plan };
  }

  /** A listing must not promise a folder that will not be stored. */
  private isUnlistedFolder(path: string): boolean {
    if (this.recursion && this.tagIn(path)?.reach !== 'all') return false;
    const stats = this.lookQuietly(path);
    return stats !== undefined && typeOf(stats) === 'directory';
  }
}
