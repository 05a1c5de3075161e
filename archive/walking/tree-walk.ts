// The one walk, of tar and of backups. It goes depth first through folders that it keeps open, and writes nothing.
import { normalize } from 'node:path';
import { hasCode } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Reporter, ReporterOptions } from '../reporter.js';
import { newnessTest, type NewerOptions } from '../storing/newer.js';
import type { Source, SourceOptions } from '../storing/sources.js';
import { childOf, liesInOtherMount, typeOf, type FileStats } from '../system/paths.js';
import { byPath, type Location } from '../system/location.js';
import type { Mount } from '../system/mount-points.js';
import { quickCalls } from '../system/quick-calls.js';
import { SlowCalls } from '../system/slow-calls.js';
import type { Changes } from './change-plans.js';
import type { FileOpener } from './file-opener.js';
import { FolderLister, type Listed, type ListingOptions } from './folder-lister.js';
import { FolderStack, type PinnedFolder } from './folder-stack.js';
import type { FolderTag } from './folder-tags.js';
import { REMOVED, REPLACED, reportGone, type Found } from './found.js';
import { IgnoreReader, type Ignores } from './ignore-files.js';
import { MountWatch } from './mount-watch.js';
import { nameAt, walkPathOf } from './walk-path.js';
import { ReadAhead } from './read-ahead.js';
import { Prefetcher } from './prefetcher.js';

export interface WalkOptions extends SourceOptions, ListingOptions, NewerOptions {
  oneFileSystem?: boolean;
  dereference?: boolean;
  /** Keeps a leading `/` and `..` in names. */
  absoluteNames?: boolean;
}

export interface WalkHooks {
  changes?: Changes | undefined;
  /** The identity of the archive's own file. */
  archive?: string | undefined;
  /** Whether the sources overlap. */
  mayRepeat?: boolean | undefined;
  /** Asked of each folder in a source. `crossing` is set where another file system begins; only then may it report. */
  enters?:
    | ((folder: Pick<Found, 'typed' | 'name'>, crossing: { mount: Mount | undefined } | undefined) => boolean)
    | undefined;
  /** Opens files ahead, for a visitor that reads them. */
  opener?: FileOpener | undefined;
  /** Set if the visitor times calls of its own. */
  slowCalls?: SlowCalls | undefined;
}

/** Takes what the walk finds. A `Found` is valid only until its call has resolved. */
export interface Visitor {
  /** Returns whether the object is in the archive exactly, or had no need to be. */
  store(found: Found): Promise<boolean> | boolean;
  /** Called for a file with several names that is in a lower level. */
  passLink?(name: string, stats: FileStats): Promise<void> | void;
}

interface OpenFolder extends PinnedFolder, Listed {
  found: Found;
  tag: FolderTag | undefined;
  ignores: Ignores[];
  next: number;
  missed: Set<string>;
  /** Set for a source, and where another mount begins. */
  mount: Mount | undefined;
}

const VISITS_BETWEEN_PAUSES = 100;
const LEADS_NOWHERE = 'it is a link that leads nowhere, or was removed before it was read';
const LEADS_BACK = 'leads back to a folder that holds it';

export class TreeWalk {
  private readonly calls = quickCalls();
  private readonly stack: FolderStack<OpenFolder>;
  private readonly mounts: MountWatch;
  private readonly lister: FolderLister;
  private readonly ignoreReader: IgnoreReader;
  private readonly slowCalls: SlowCalls;
  /** Reading ahead is off if a user is asked about each name, and so may decline any. */
  private readonly ahead: ReadAhead | undefined;
  private readonly isNew: ((stats: FileStats) => boolean) | undefined;
  private readonly planned = new Set<string>();
  private visits = 0;
  /** How much of the start of the source's names is left out of the archive. */
  private unsafeStart = 0;

  constructor(
    private readonly visitor: Visitor,
    private readonly reporter: Reporter,
    private readonly options: WalkOptions & Pick<ReporterOptions, 'confirm'>,
    private readonly hooks: WalkHooks,
  ) {
    this.stack = new FolderStack(options.dereference ?? false);
    this.mounts = new MountWatch(reporter);
    this.slowCalls = hooks.slowCalls ?? new SlowCalls();
    this.lister = new FolderLister(reporter, options, hooks.changes, this.mounts, this.slowCalls);
    this.ignoreReader = new IgnoreReader(options, reporter);
    // With listings, a file that is too old is still named as one that exists, so the plans see to that.
    this.isNew = hooks.changes ? undefined : newnessTest(options);
    this.ahead = options.confirm
      ? undefined
      : new ReadAhead(new Prefetcher(options, hooks, this.isNew), this.slowCalls);
  }

  async walk(sources: readonly Source[]): Promise<void> {
    const names = { children: sources, next: 0 };
    this.ahead?.enter(names);
    try {
      for (const source of sources) {
        await this.ahead?.reach(source);
        names.next++;
        await this.add(source);
      }
    } finally {
      await this.ahead?.stop();
    }
  }

  private async add(source: Source): Promise<void> {
    const { stack } = this;
    const { typed, path, recursion, unsafeStart } = walkPathOf(source, this.options);
    const unsafe = childOf(typed, '').slice(0, unsafeStart);
    if (unsafe) this.reporter.noticeOnce(`removing the leading "${unsafe}" from member names`, 'LEADING_PATH_REMOVED');
    this.unsafeStart = unsafeStart;
    this.lister.recursion = recursion;
    if (this.lister.isExcluded(typed)) return;
    try {
      await this.visit(typed, () => byPath(path));
      for (let folder = stack.top; folder; folder = stack.top) {
        const child = folder.children[folder.next];
        const threads = child === undefined ? undefined : this.ahead?.reach(child);
        if (threads) await threads;
        folder.next++;
        if (child === undefined) this.leave(folder);
        else if (!(await this.visitChild(folder, child))) folder.missed.add(child);
      }
      this.mounts.end();
    } finally {
      stack.clear();
    }
  }

  private visitChild({ found }: OpenFolder, name: string): Promise<boolean> {
    const path = childOf(found.at.path, name);
    return this.visit(childOf(found.typed, name), () => ({ folder: this.stack.descriptor(), name, path }));
  }

  private leave({ found, mount, missed, plan }: OpenFolder): void {
    if (missed.size > 0) plan?.missed?.(missed);
    this.mounts.leave(found, mount);
    this.stack.pop();
    this.ahead?.leave();
  }

  /** Returns whether the object is in the archive exactly, or had no need to be. */
  private async visit(typed: string, locateIt: () => Location): Promise<boolean> {
    this.visits++;
    if (this.visits % VISITS_BETWEEN_PAUSES === 0) await this.reporter.yieldIfDue();
    if (this.options.confirm && !(await this.options.confirm(typed, 'add'))) {
      this.mounts.pass(typed);
      return false;
    }
    const found = this.find(typed, locateIt);
    if (!found) return false;
    if (typeOf(found.stats) === 'directory') return this.visitFolder(found);
    if (found.isSource) return this.visitNamedFile(found);
    const isExact = await this.visitFile(found);
    this.mounts.meet(typed, found.stats);
    this.stack.top?.plan?.visited?.(found.at.name, found.stats);
    return isExact;
  }

  private find(typed: string, locateIt: () => Location): Found | undefined {
    const { dereference = false } = this.options;
    const name = nameAt({ typed, unsafeStart: this.unsafeStart });
    const isSource = this.stack.top === undefined;
    try {
      const at = locateIt();
      const start = performance.now();
      const stats = this.calls.stat(at, dereference);
      this.slowCalls.note(start);
      return {
        at,
        typed,
        name,
        isSource,
        stats,
        fd: undefined,
        listing: undefined,
        opened: this.ahead?.openedAs(stats),
      };
    } catch (error) {
      if (!isSource && hasCode(error, 'ENOENT')) reportGone(name, dereference ? LEADS_NOWHERE : REMOVED, this.reporter);
      else {
        this.reporter.reportError(typed, 'cannot read', error, 'failed-read');
        this.mounts.pass(typed);
      }
      return undefined;
    }
  }

  private async visitNamedFile(found: Found): Promise<boolean> {
    const { changes } = this.hooks;
    const isWanted = changes?.wantsNamed?.(found) ?? true;
    if (!isWanted && found.stats.nlink > 1) await this.visitor.passLink?.(found.name, found.stats);
    const isExact = !isWanted || (await this.visitFile(found));
    if (isExact) changes?.noteNamed?.(found.typed, found.stats);
    return isExact;
  }

  private visitFile(found: Found): Promise<boolean> | boolean {
    const { name, stats } = found;
    if (this.hooks.archive !== undefined && this.hooks.archive === identityOf(stats)) {
      this.reporter.warnIfEnabled('ignore-archive', `${name} is the archive itself, and is left out`);
      return false;
    }
    if (this.isNew && !this.isNew(stats)) {
      this.reporter.warnIfEnabled('file-unchanged', `${name} has not changed, and is left out`);
      return true;
    }
    return this.visitor.store(found);
  }

  private async visitFolder(found: Found): Promise<boolean> {
    const { typed, name } = found;
    const entering = this.enter(found);
    const folder = entering === 'entered' ? this.stack.top : undefined;
    if (folder) await this.list(folder);
    else this.mounts.pass(typed);
    if (entering === 'failed' || entering === 'left out') return entering === 'left out';
    const isExact = await this.visitor.store(found);
    const links = folder?.plan?.unchangedLinks;
    for (const [child, stats] of links ?? []) await this.visitor.passLink?.(childOf(name, child), stats);
    return isExact;
  }

  /** A `closed` folder is stored without what is in it. */
  private enter(found: Found): 'entered' | 'closed' | 'left out' | 'failed' {
    const { reporter, lister } = this;
    const { name } = found;
    const parent = this.stack.top?.found.stats;
    const tag = lister.tagIn(found.at);
    if (tag) reporter.warnIfEnabled('cachedir', `${name} holds the tag ${tag.name}, so its files are left out`);
    if (tag?.reach === 'all' || this.isPlannedAlready(found)) return 'left out';
    const refusal = this.refusalToEnter(found, parent) ?? this.open(found, parent);
    if (refusal || found.fd === undefined) return refusal ?? 'closed';
    this.push(found, found.fd, tag);
    return 'entered';
  }

  private push(found: Found, fd: number, tag: FolderTag | undefined): void {
    const { at, stats } = found;
    const parent = this.stack.top?.found.stats;
    const mount = parent && !liesInOtherMount(stats, parent) ? undefined : this.mounts.mountOf(stats);
    const folder: OpenFolder = {
      at,
      identity: identityOf(stats),
      fd,
      found,
      tag,
      ignores: this.ignoreReader.inForce(found, fd, this.stack.top?.ignores),
      mount,
      next: 0,
      missed: new Set(),
      children: [],
      plan: undefined,
    };
    this.stack.push(folder);
    if (found.isSource) this.mounts.begin(found, fd);
    else this.mounts.meet(found.typed, stats);
  }

  private async list(folder: OpenFolder): Promise<void> {
    const { lister, ahead, unsafeStart } = this;
    const { found, tag, fd = -1 } = folder;
    const { typed, stats, at } = found;
    const seen = { typed, path: at.path, recursion: lister.recursion, unsafeStart, stats };
    const names = lister.list(found, fd, tag, folder.ignores);
    if (names) {
      const slow = lister.slowToPlan(found, fd, names);
      if (slow) await ahead?.statAll(seen, slow);
      Object.assign(folder, lister.plan(found, fd, names));
    } else this.mounts.pass(typed);
    found.listing = folder.plan?.listing;
    ahead?.enter(folder, seen);
  }

  /** What has been opened decides, since another folder may have taken the name after the first look. */
  private open(found: Found, parent: FileStats | undefined): 'closed' | 'failed' | undefined {
    const looked = found.stats;
    try {
      found.fd = this.lister.open(found);
      found.stats = this.calls.fstat(found.fd);
    } catch (error) {
      if (found.isSource || !hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) {
        this.reporter.reportError(found.name, 'cannot list', error, 'failed-read');
        return 'closed';
      }
      reportGone(found.name, hasCode(error, 'ENOENT') ? REMOVED : REPLACED, this.reporter);
      return 'failed';
    }
    const refusal = identityOf(found.stats) === identityOf(looked) ? undefined : this.refusalToEnter(found, parent);
    if (!refusal) return undefined;
    this.calls.close(found.fd);
    found.fd = undefined;
    return refusal;
  }

  /** An incremental archive contains a folder once, however often it is named. */
  private isPlannedAlready({ typed, stats }: Found): boolean {
    if (!this.hooks.changes || !this.hooks.mayRepeat) return false;
    const key = `${identityOf(stats)} ${normalize(typed)}`;
    if (this.planned.has(key)) return true;
    if (this.lister.recursion) this.planned.add(key);
    return false;
  }

  private refusalToEnter(found: Found, parent: FileStats | undefined): 'closed' | 'failed' | undefined {
    const { reporter, hooks } = this;
    const { name, stats } = found;
    if (this.stack.contains(identityOf(stats))) return this.refuseLoop(found, parent);
    const isOtherFileSystem = parent !== undefined && parent.dev !== stats.dev;
    if (this.options.oneFileSystem && isOtherFileSystem) {
      reporter.warnIfEnabled('xdev', `${name} is on another file system, so what it holds is left out of this archive`);
      return 'closed';
    }
    if (
      parent &&
      hooks.enters?.(found, isOtherFileSystem ? { mount: this.mounts.mountOf(stats) } : undefined) === false
    ) {
      return 'closed';
    }
    // As in GNU tar, a folder's listing brings its files with it.
    return this.lister.recursion || hooks.changes ? undefined : 'closed';
  }

  /** A bind mount of a folder above contains nothing that is not stored anyway. */
  private refuseLoop({ name, stats }: Found, parent: FileStats | undefined): 'closed' | 'failed' {
    if (this.options.dereference || !parent || !liesInOtherMount(stats, parent)) {
      this.reporter.reportProblem(name, 'ELOOP', `it ${LEADS_BACK}, and is left out`);
      return 'failed';
    }
    this.reporter.noticeOnce(`${name} is a mount that ${LEADS_BACK}, so it is stored empty`);
    return 'closed';
  }
}
