// The steps of reading ahead, and the rules that keep them to what the walk itself will open.
import { readdir } from 'node:fs/promises';
import { identityOf } from '../../shared/system/file-identity.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { excluderFor } from '../patterns.js';
import type { Source } from '../storing/sources.js';
import { childOf, inByteOrder, isSameState, liesInOtherMount, typeOf, type FileStats } from '../system/paths.js';
import { byPath } from '../system/location.js';
import { withPinned } from '../system/thread-calls.js';
import { quickCalls } from '../system/quick-calls.js';
import { unsettledMs } from './file-clock.js';
import { tagsOf } from './folder-tags.js';
import type { OpenedFile } from './found.js';
import { ignoreFilesOf } from './ignore-files.js';
import { nameAt, walkPathOf, type WalkPath } from './walk-path.js';
import type { WalkHooks, WalkOptions } from './tree-walk.js';

export interface PathWithStats extends WalkPath {
  stats: FileStats;
}

/** A larger folder keeps the threads busy by itself, and many such listings would take much memory. */
const MAX_LISTED = { bytes: BigInt(MIB), names: 4096 };

export class Prefetcher {
  /** Unset if only a folder's plan can decide which of its files are read. */
  readonly storesAll: boolean;
  private readonly excludes: (typed: string) => boolean;
  /** Node cannot list a folder and keep its access time, and only the walk knows what a folder's patterns leave out. */
  private readonly mayList: boolean;

  constructor(
    private readonly options: WalkOptions,
    private readonly hooks: WalkHooks,
    private readonly isNew: ((stats: FileStats) => boolean) | undefined,
  ) {
    this.storesAll = hooks.changes?.storesAll ?? true;
    this.excludes = excluderFor(options);
    this.mayList = !options.atimePreserve && ignoreFilesOf(options).length === 0;
  }

  placeOf(child: Source, folder: WalkPath | undefined): WalkPath {
    if (folder && typeof child === 'string') {
      const { typed, path, recursion, unsafeStart } = folder;
      return { typed: childOf(typed, child), path: childOf(path, child), recursion, unsafeStart };
    }
    return walkPathOf(child, this.options);
  }

  isExcluded({ typed }: WalkPath): boolean {
    return this.excludes(typed);
  }

  async stat(place: WalkPath): Promise<PathWithStats> {
    return { ...place, stats: await quickCalls().lstatOnThread(place.path) };
  }

  /** A folder is `unknown` if the walk may enter it, and we may not. Another file system is for the walk to judge. */
  stepFor(seen: PathWithStats, folder: PathWithStats | undefined): 'list' | 'open' | 'unknown' | 'done' {
    const isAcross = folder !== undefined && liesInOtherMount(seen.stats, folder.stats);
    if (typeOf(seen.stats) !== 'directory') return !isAcross && this.reads(seen, seen.stats) ? 'open' : 'done';
    if (!this.enters(seen, folder !== undefined)) return 'done';
    return isAcross || !this.mayList || seen.stats.size > MAX_LISTED.bytes ? 'unknown' : 'list';
  }

  /** The names that are not left out. */
  async list({ typed, path, stats }: PathWithStats): Promise<string[] | undefined> {
    if (await this.mayContainTag(path)) return [];
    const found = await withPinned(path, (now, pinned) =>
      identityOf(now) === identityOf(stats) ? readdir(pinned, 'buffer') : undefined,
    );
    if (!found || found.length > MAX_LISTED.names) return undefined;
    const isOwn = this.hooks.changes?.leftOutOf?.(byPath(path), stats);
    return inByteOrder(found.map(decodeName).filter((name) => !this.excludes(childOf(typed, name)) && !isOwn?.(name)));
  }

  /** A file that has only just changed could change again and keep its times, while the cache kept the older bytes. */
  async open({ path, stats }: PathWithStats): Promise<OpenedFile | undefined> {
    if (unsettledMs(stats) > 0) return undefined;
    return withPinned(path, (now, pinned) =>
      isSameState(now, stats) ? this.hooks.opener?.open(path, pinned, now) : undefined,
    );
  }

  private reads(place: WalkPath, stats: FileStats): boolean {
    const { opener, archive } = this.hooks;
    return (
      opener?.reads(nameAt(place), stats) === true && this.isNew?.(stats) !== false && archive !== identityOf(stats)
    );
  }

  private enters(place: WalkPath, isInner: boolean): boolean {
    if (!place.recursion) return false;
    return !isInner || this.hooks.enters?.({ typed: place.typed, name: nameAt(place) }, undefined) !== false;
  }

  private async mayContainTag(folder: string): Promise<boolean> {
    for (const { name } of tagsOf(this.options)) {
      if (
        await quickCalls()
          .lstatOnThread(childOf(folder, name))
          .catch(() => undefined)
      ) {
        return true;
      }
    }
    return false;
  }
}
