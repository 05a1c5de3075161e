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
  listing: string[];
  toVisit: string[];
  /** Told of the names that could not be stored exactly. */
  missed(names: Set<string>): void;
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
    const unsafe = this.options.absoluteNames ? '' : /^(?:(?:.*\/)?\.\.(?=\/|$))?\/*/s.exec(childOf(typed, ''))![0];
    if (unsafe) this.job.notice(`removing the leading "${unsafe}" from member names`);
    this.unsafeStart = unsafe.length;
    if (!this.isExcluded(typed)) await this.visit(path, typed, undefined);
  }

  private look(path: string): FileFacts {
    return quickCalls().look(path, this.options.dereference ?? false);
  }

  private isWanted(name: string, stats: FileFacts): boolean {
    const { newer } = this;
    if (newer !== undefined && typeOf(stats) !== 'directory' && stats.mtimeNs < newer && stats.ctimeNs < newer)
      return false;
    return this.hooks.wanted?.(name, stats) ?? true;
  }

  /** Says whether the object is in the archive exactly, or had no need to be. */
  private async visit(path: string, typed: string, parent: FileFacts | undefined): Promise<boolean> {
    const { job } = this;
    if (++this.visits % VISITS_BETWEEN_YIELDS === 0) await yieldToOthers().then(() => job.checkSignal());
    const name = typed.slice(this.unsafeStart) || '.';
    let stats: FileFacts;
    try {
      stats = this.look(path);
    } catch (error) {
      if (parent && !this.options.dereference && hasCode(error, 'ENOENT'))
        job.problem(name, 'ERR_CHANGED', 'the file was removed before it was read', 'inexact');
      else job.failed(typed, 'cannot read', error);
      return false;
    }
    if (typeOf(stats) === 'directory') return this.visitFolder(path, typed, name, stats, parent);
    if (this.hooks.archive !== undefined && this.hooks.archive === identityOf(stats)) {
      job.notice(`${name} is the archive itself, and is left out`);
      return false;
    }
    return this.isWanted(name, stats) ? this.storer.store({ path, name, stats }) : true;
  }

  private async visitFolder(
    path: string,
    typed: string,
    name: string,
    stats: FileFacts,
    parent: FileFacts | undefined,
  ): Promise<boolean> {
    const { job } = this;
    const identity = identityOf(stats);
    if (this.ancestors.has(identity)) {
      job.problem(name, 'ELOOP', 'it leads back to a folder that holds it, and is left out');
      return false;
    }
    const elsewhere = this.options.oneFileSystem && parent && parent.dev !== stats.dev;
    if (elsewhere) job.notice(`${name} is on another file system, so what it holds is left out`);
    const all = elsewhere ? undefined : job.attempt(name, 'cannot list', () => namesIn(path));
    const excluded = new Set(all?.filter((child) => this.isExcluded(childOf(typed, child))));
    const look = (child: string): FileFacts | undefined => {
      try {
        return this.look(childOf(path, child));
      } catch {
        // Its visit reports why.
        return undefined;
      }
    };
    // A folder that was not listed gets no listing: an empty one would have a restore delete what it holds.
    const plan = all && this.hooks.planFolder?.({ typed, path, stats, names: all, excluded, look });
    const exact =
      !this.isWanted(name, stats) || (await this.storer.store({ path, name, stats, listing: plan?.listing }));
    this.ancestors.add(identity);
    const missed = new Set<string>();
    for (const child of plan?.toVisit ?? all?.filter((child) => !excluded.has(child)) ?? []) {
      if (!(await this.visit(childOf(path, child), childOf(typed, child), stats))) missed.add(child);
    }
    if (missed.size > 0) plan?.missed(missed);
    this.ancestors.delete(identity);
    return exact;
  }
}
