import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { hasCode } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Job } from '../job.js';
import { excluder, withoutTrailingSlashes } from '../patterns.js';
import { childOf, namesIn, pathFrom, typeOf, type FileFacts } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import type { FileStorer } from './file-storer.js';

/** A file or folder to store. It is archived under `path`, and looked for in `cwd`. */
export type Source = string | { path: string; cwd?: string | undefined };

export interface WalkOptions {
  /** The folder that relative names start from. */
  cwd?: string;
  /** Shell patterns. Each may match from any component of a name. */
  exclude?: string[];
  /** Stores only files whose content or status has changed since then. Folders are always stored. */
  newer?: Date;
  oneFileSystem?: boolean;
  dereference?: boolean;
  /** Keeps a leading `/` and `..` in names. */
  absoluteNames?: boolean;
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

export interface WalkHooks {
  wanted?: ((name: string, stats: FileFacts) => boolean) | undefined;
  planFolder?: ((folder: FolderContent) => FolderPlan) | undefined;
  /** The identity of the archive's own file. */
  archive?: string | undefined;
}

const VISITS_BETWEEN_YIELDS = 2000;

export function locate(source: Source, cwd: string | undefined): { typed: string; path: string } {
  const given = typeof source === 'string' ? { path: source, cwd: undefined } : source;
  return {
    typed: withoutTrailingSlashes(given.path),
    path: pathFrom(given.cwd === undefined ? cwd : pathFrom(cwd, given.cwd), given.path),
  };
}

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

/** Goes through trees depth first, and hands what is to be stored to the storer. */
export class TreeWalk {
  private readonly isExcluded: (name: string) => boolean;
  private readonly ancestors = new Set<string>();
  private readonly newer: bigint | undefined;
  private visits = 0;
  /** How much of the start of the source's names is left out of the archive. */
  private unsafeStart = 0;

  constructor(
    private readonly storer: FileStorer,
    private readonly job: Job,
    private readonly options: WalkOptions,
    private readonly hooks: WalkHooks,
  ) {
    this.isExcluded = excluder(options.exclude);
    this.newer = options.newer && BigInt(options.newer.getTime()) * 1_000_000n;
  }

  async add(source: Source): Promise<void> {
    const { typed, path } = locate(source, this.options.cwd);
    const unsafe = this.options.absoluteNames ? '' : unsafeStartOf(typed);
    if (unsafe) this.job.notice(`removing the leading "${unsafe}" from member names`, 'LEADING_PATH_REMOVED');
    this.unsafeStart = unsafe.length;
    if (!this.isExcluded(typed)) await this.visit({ path, typed, parent: undefined });
  }

  private look(path: string): FileFacts {
    return quickCalls().look(path, this.options.dereference ?? false);
  }

  private isWanted(name: string, stats: FileFacts): boolean {
    const { newer } = this;
    if (newer !== undefined && typeOf(stats) !== 'directory' && stats.mtimeNs < newer && stats.ctimeNs < newer) {
      return false;
    }
    return this.hooks.wanted?.(name, stats) ?? true;
  }

  /** Says whether the object is in the archive exactly, or had no need to be. */
  private async visit(visit: Visit): Promise<boolean> {
    const { job } = this;
    const { path, typed, parent } = visit;
    this.visits++;
    if (this.visits % VISITS_BETWEEN_YIELDS === 0) {
      await yieldToOthers();
      job.checkSignal();
    }
    const name = typed.slice(this.unsafeStart) || '.';
    let stats: FileFacts;
    try {
      stats = this.look(path);
    } catch (error) {
      if (parent && !this.options.dereference && hasCode(error, 'ENOENT')) {
        job.problem(name, 'ERR_CHANGED', 'the file was removed before it was read', 'inexact');
      } else job.failed(typed, 'cannot read', error);
      return false;
    }
    if (typeOf(stats) === 'directory') return this.visitFolder(visit, name, stats);
    if (this.hooks.archive !== undefined && this.hooks.archive === identityOf(stats)) {
      job.notice(`${name} is the archive itself, and is left out`);
      return false;
    }
    return this.isWanted(name, stats) ? this.storer.store({ path, name, stats }) : true;
  }

  private async visitFolder(visit: Visit, name: string, stats: FileFacts): Promise<boolean> {
    const { path, typed } = visit;
    const identity = identityOf(stats);
    if (this.ancestors.has(identity)) {
      this.job.problem(name, 'ELOOP', 'it leads back to a folder that holds it, and is left out');
      return false;
    }
    const { children, plan } = this.readFolder(visit, name, stats);
    const isWanted = this.isWanted(name, stats);
    const exact = isWanted ? await this.storer.store({ path, name, stats, listing: plan?.listing }) : true;
    this.ancestors.add(identity);
    const missed = new Set<string>();
    for (const child of children) {
      const isStored = await this.visit({ path: childOf(path, child), typed: childOf(typed, child), parent: stats });
      if (!isStored) missed.add(child);
    }
    if (missed.size > 0) plan?.missed?.(missed);
    this.ancestors.delete(identity);
    return exact;
  }

  /**
   * The names to visit in a folder.
   * One that was not listed gets no plan: an empty listing would have a restore empty it.
   */
  private readFolder(visit: Visit, name: string, stats: FileFacts): { children: string[]; plan?: FolderPlan } {
    const { path, typed, parent } = visit;
    if (this.options.oneFileSystem && parent && parent.dev !== stats.dev) {
      this.job.notice(`${name} is on another file system, so what it holds is left out of this archive`);
      return { children: [] };
    }
    const names = this.job.attempt(name, 'cannot list', () => namesIn(path));
    if (!names) return { children: [] };
    const excluded = new Set(names.filter((child) => this.isExcluded(childOf(typed, child))));
    const look = (child: string): FileFacts | undefined => {
      try {
        return this.look(childOf(path, child));
      } catch {
        // Its visit reports why.
        return undefined;
      }
    };
    const plan = this.hooks.planFolder?.({ typed, path, stats, names, excluded, look });
    return { children: plan?.toVisit ?? names.filter((child) => !excluded.has(child)), plan };
  }
}
