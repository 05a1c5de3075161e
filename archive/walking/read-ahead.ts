// Runs ahead of a walk on threads: it stats names, lists folders, and opens files and reads their start. That fills the
// kernel's caches. The walk still makes its own calls in its own order, and takes over only open files that have not
// changed since. So a failure here is harmless, and is never reported.
import { setImmediate as letThreadsReport } from 'node:timers/promises';
import pMap from 'p-map';
import type { Source } from '../storing/sources.js';
import { isSameState, type FileStats } from '../system/paths.js';
import { closeOnThread } from '../system/thread-calls.js';
import type { SlowCalls } from '../system/slow-calls.js';
import { reserveDescriptors, releaseDescriptors } from '../system/spare-descriptors.js';
import type { OpenedFile } from './found.js';
import type { WalkPath } from './walk-path.js';
import type { Prefetcher, PathWithStats } from './prefetcher.js';

/** What is known of a name that the walk has yet to reach. */
interface Upcoming {
  place: WalkPath;
  /** What is to be done next. */
  step: 'look' | 'list' | 'open' | 'unknown' | 'done';
  /** Set while a thread is at that step. */
  work?: Promise<void> | undefined;
  seen?: PathWithStats | undefined;
  opened?: OpenedFile | undefined;
  inner?: Siblings | undefined;
}

/** The sources, or the names in one folder, in the order of the walk. */
export interface Names {
  children: readonly Source[];
  /** The index of the first child that the walk has not reached. */
  next: number;
}

interface Siblings {
  names: Names;
  /** The folder of these names. The sources have none. */
  folder: PathWithStats | undefined;
  /** Whether the files among the names are known to be wanted. */
  wantsFiles: boolean;
  upcoming: Map<Source, Upcoming>;
}

/** How far one round of starting work has got. */
interface Round {
  passed: number;
  /** Behind a name that may yet prove to contain any number of files, an open file could tie up its descriptor. */
  mayOpen: boolean;
}

const MAX_NAMES_AHEAD = 192;
const MAX_AT_WORK = 32;
/** Lower, since each listing may bring many names. */
const MAX_LISTING = 12;
const MAX_OPEN = 64;
const NAMES_BETWEEN_ROUNDS = 8;
/** One descriptor pins the object, and one opens it. */
const DESCRIPTORS_PER_STEP = 2;

export class ReadAhead {
  /** The sources, and each folder that the walk is in. */
  private readonly stack: Siblings[] = [];
  private readonly atWork = new Set<Promise<void>>();
  private readonly closing = new Set<Promise<void>>();
  private listing = 0;
  private open = 0;
  private reached = 0;
  /** The name that the walk is at. */
  private current: Upcoming | undefined;
  private isRoundDue = false;

  constructor(
    private readonly prefetcher: Prefetcher,
    private readonly calls: SlowCalls,
  ) {}

  /** Call when the walk knows what it will visit in a folder, or among the sources. */
  enter(names: Names, folder?: PathWithStats): void {
    const upcoming = this.current?.inner?.upcoming ?? new Map<Source, Upcoming>();
    if (this.current) this.drop({ ...this.current, inner: undefined });
    this.current = undefined;
    const wanted = new Set(upcoming.size > 0 ? names.children : []);
    for (const [child, other] of upcoming) {
      if (wanted.has(child)) continue;
      upcoming.delete(child);
      this.drop(other);
    }
    this.stack.push({ names, folder, upcoming, wantsFiles: folder !== undefined || this.prefetcher.storesAll });
  }

  leave(): void {
    for (const upcoming of this.stack.pop()?.upcoming.values() ?? []) this.drop(upcoming);
  }

  /** Call before each visit, while `next` still points at it. Await the promise, if one is returned. */
  reach(child: Source): Promise<void> | undefined {
    if (this.current) this.drop(this.current);
    this.current = undefined;
    this.calls.countFile();
    const siblings = this.stack.at(-1);
    return siblings && (this.calls.areSlow || siblings.upcoming.size > 0) ? this.waitFor(siblings, child) : undefined;
  }

  /** Returns the walk's current file, if it is open and still matches `now`. It stays open until the walk moves on. */
  openedAs(now: FileStats): OpenedFile | undefined {
    const opened = this.current?.opened;
    return opened && isSameState(opened.stats, now) ? opened : undefined;
  }

  /** Warms the cache for a walk that is about to stat all these names, in the folder that it has just opened. */
  async statAll(folder: PathWithStats, names: string[]): Promise<void> {
    const known = this.current?.inner?.upcoming;
    const left = names.filter((name) => !known?.has(name));
    // The results are dropped, since a folder may have millions of names.
    const warm = async (name: string): Promise<void> => {
      await this.prefetcher.stat(this.prefetcher.placeOf(name, folder)).catch(() => undefined);
    };
    await pMap(left, warm, { concurrency: MAX_AT_WORK });
  }

  /** Resolves when no thread is at work, and every file is closed. */
  async stop(): Promise<void> {
    if (this.current) this.drop(this.current);
    this.current = undefined;
    while (this.stack.length > 0) this.leave();
    while (this.atWork.size + this.closing.size > 0) await Promise.all([...this.atWork, ...this.closing]);
  }

  private async waitFor(siblings: Siblings, child: Source): Promise<void> {
    this.reached++;
    if (this.reached % NAMES_BETWEEN_ROUNDS === 0) {
      this.askForRound();
      await letThreadsReport();
    }
    if (siblings.upcoming.get(child)?.step !== 'done') this.startRound();
    const upcoming = siblings.upcoming.get(child);
    while (upcoming?.work) {
      await upcoming.work;
      if (upcoming.step !== 'done') this.startRound();
    }
    siblings.upcoming.delete(child);
    this.current = upcoming;
  }

  private drop(upcoming: Upcoming): void {
    const { work, opened, inner } = upcoming;
    if (work) return this.closeLater(work.then(() => this.drop(upcoming)));
    for (const other of inner?.upcoming.values() ?? []) this.drop(other);
    if (!opened) return;
    const closed = (): void => {
      this.open--;
      releaseDescriptors(1);
    };
    this.closeLater(closeOnThread(opened.fd).then(closed, closed));
  }

  private closeLater(work: Promise<void>): void {
    this.closing.add(work);
    void work.then(() => this.closing.delete(work));
  }

  /** One round serves all the threads that have reported together. */
  private askForRound(): void {
    if (this.isRoundDue) return;
    this.isRoundDue = true;
    setImmediate(() => {
      this.isRoundDue = false;
      this.startRound();
    });
  }

  private startRound(): void {
    if (!this.calls.areSlow) return;
    const round = { passed: 0, mayOpen: this.current?.step !== 'unknown' };
    const entered = this.current?.inner;
    if (entered && !this.startIn(entered, round)) return;
    for (const siblings of this.stack.toReversed()) if (!this.startIn(siblings, round)) return;
  }

  /** Returns false when no more work can be started. */
  private startIn(siblings: Siblings, round: Round): boolean {
    const { children, next } = siblings.names;
    for (let index = next; index < children.length; index++) {
      round.passed++;
      if (round.passed > MAX_NAMES_AHEAD || this.atWork.size >= MAX_AT_WORK) return false;
      const upcoming = this.upcomingIn(siblings, children[index] ?? '');
      if (!upcoming.work && this.mayStart(upcoming, siblings, round)) this.start(upcoming, siblings);
      if (upcoming.step !== 'done' && !(upcoming.step === 'open' && upcoming.work)) round.mayOpen = false;
      if (upcoming.inner && !this.startIn(upcoming.inner, round)) return false;
    }
    return true;
  }

  private upcomingIn(siblings: Siblings, child: Source): Upcoming {
    const known = siblings.upcoming.get(child);
    if (known) return known;
    const upcoming: Upcoming = { place: this.prefetcher.placeOf(child, siblings.folder), step: 'look' };
    if (!siblings.folder && this.prefetcher.isExcluded(upcoming.place)) upcoming.step = 'done';
    siblings.upcoming.set(child, upcoming);
    return upcoming;
  }

  private mayStart({ step }: Upcoming, { wantsFiles }: Siblings, { mayOpen }: Round): boolean {
    if (step === 'open') return wantsFiles && mayOpen && this.open < MAX_OPEN;
    return step === 'list' ? this.listing < MAX_LISTING : step === 'look';
  }

  private start(upcoming: Upcoming, siblings: Siblings): void {
    if (!reserveDescriptors(DESCRIPTORS_PER_STEP)) return;
    const { step } = upcoming;
    if (step === 'open') this.open++;
    if (step === 'list') this.listing++;
    const end = (nextStep: Upcoming['step']): void => {
      if (step === 'open' && !upcoming.opened) this.open--;
      if (step === 'list') this.listing--;
      releaseDescriptors(DESCRIPTORS_PER_STEP - (upcoming.opened ? 1 : 0));
      this.atWork.delete(work);
      upcoming.work = undefined;
      upcoming.step = nextStep;
      this.askForRound();
    };
    const work: Promise<void> = this.takeStep(upcoming, siblings).then(end, () => end('done'));
    upcoming.work = work;
    this.atWork.add(work);
  }

  private async takeStep(upcoming: Upcoming, { folder }: Siblings): Promise<Upcoming['step']> {
    const { prefetcher } = this;
    const { seen } = upcoming;
    if (!seen) {
      upcoming.seen = await prefetcher.stat(upcoming.place);
      return prefetcher.stepFor(upcoming.seen, folder);
    }
    if (upcoming.step === 'open') upcoming.opened = await prefetcher.open(seen);
    else {
      const children = await prefetcher.list(seen);
      if (!children) return 'unknown';
      upcoming.inner = {
        names: { children, next: 0 },
        folder: seen,
        wantsFiles: prefetcher.storesAll,
        upcoming: new Map(),
      };
    }
    return 'done';
  }
}
