// Runs ahead of a walk on threads: it stats names, lists folders, and opens files and reads their start. That fills the
// kernel's caches. The walk still makes its own calls in its own order, and takes over only open files that have not
// changed since. So a failure here is harmless, and is never reported.
import { setImmediate as letThreadsReport } from 'node:timers/promises';
import type { Source } from '../storing/sources.js';
import { isSameState, type FileFacts } from '../system/folders.js';
import { closeOnThread } from '../system/pool-calls.js';
import type { SlowCalls } from '../system/slow-calls.js';
import { borrowDescriptors, returnDescriptors } from '../system/spare-descriptors.js';
import type { OpenedFile } from './found.js';
import type { Place } from './place.js';
import type { Scout, Sighting } from './scout.js';

/** What is known of a name that the walk has yet to reach. */
interface Coming {
  place: Place;
  /** What is to be done next. */
  step: 'look' | 'list' | 'open' | 'unknown' | 'done';
  /** Set while a thread is at that step. */
  work?: Promise<void> | undefined;
  seen?: Sighting | undefined;
  opened?: OpenedFile | undefined;
  inner?: Row | undefined;
}

/** The sources, or the names in one folder, in the order of the walk. */
export interface Names {
  children: readonly Source[];
  /** The index of the first child that the walk has not reached. */
  next: number;
}

interface Row {
  names: Names;
  /** The folder of these names. The sources have none. */
  folder: Sighting | undefined;
  /** Whether the files among the names are known to be wanted. */
  isSure: boolean;
  coming: Map<Source, Coming>;
}

/** How far one round of starting work has got. */
interface Round {
  passed: number;
  /** Behind a name that may yet prove to contain any number of files, an open file could tie up its descriptor. */
  mayOpen: boolean;
}

const MOST_NAMES_AHEAD = 192;
const MOST_AT_WORK = 32;
/** Lower, since each listing may bring many names. */
const MOST_LISTING = 12;
const MOST_OPEN = 64;
const NAMES_BETWEEN_ROUNDS = 8;
/** One descriptor pins the object, and one opens it. */
const DESCRIPTORS_PER_STEP = 2;

export class ReadAhead {
  /** The sources, and each folder that the walk is in. */
  private readonly rows: Row[] = [];
  private readonly atWork = new Set<Promise<void>>();
  private readonly closing = new Set<Promise<void>>();
  private listing = 0;
  private open = 0;
  private reached = 0;
  /** The name that the walk is at. */
  private current: Coming | undefined;
  private isRoundDue = false;

  constructor(
    private readonly scout: Scout,
    private readonly calls: SlowCalls,
  ) {}

  /** Call when the walk knows what it will visit in a folder, or among the sources. */
  enter(names: Names, folder?: Sighting): void {
    const coming = this.current?.inner?.coming ?? new Map<Source, Coming>();
    if (this.current) this.drop({ ...this.current, inner: undefined });
    this.current = undefined;
    const wanted = new Set(coming.size > 0 ? names.children : []);
    for (const [child, other] of coming) {
      if (wanted.has(child)) continue;
      coming.delete(child);
      this.drop(other);
    }
    this.rows.push({ names, folder, coming, isSure: folder !== undefined || this.scout.storesAll });
  }

  leave(): void {
    for (const coming of this.rows.pop()?.coming.values() ?? []) this.drop(coming);
  }

  /** Call before each visit, while `next` still points at it. Await the promise, if one is returned. */
  reach(child: Source): Promise<void> | undefined {
    if (this.current) this.drop(this.current);
    this.current = undefined;
    this.calls.countFile();
    const row = this.rows.at(-1);
    return row && (this.calls.areSlow || row.coming.size > 0) ? this.waitFor(row, child) : undefined;
  }

  /** Returns the walk's current file, if it is open and still matches `now`. It stays open until the walk moves on. */
  openedAs(now: FileFacts): OpenedFile | undefined {
    const opened = this.current?.opened;
    return opened && isSameState(opened.stats, now) ? opened : undefined;
  }

  /** Warms the cache for a walk that is about to stat all these names, in the folder that it has just opened. */
  async lookAtAll(folder: Sighting, names: string[]): Promise<void> {
    const known = this.current?.inner?.coming;
    const left = names.filter((name) => !known?.has(name)).values();
    const lookOn = async (): Promise<void> => {
      for (const name of left) await this.scout.look(this.scout.placeOf(name, folder)).catch(() => undefined);
    };
    await Promise.all(Array.from({ length: Math.min(MOST_AT_WORK, names.length) }, lookOn));
  }

  /** Resolves when no thread is at work, and every file is closed. */
  async stop(): Promise<void> {
    if (this.current) this.drop(this.current);
    this.current = undefined;
    while (this.rows.length > 0) this.leave();
    while (this.atWork.size + this.closing.size > 0) await Promise.all([...this.atWork, ...this.closing]);
  }

  private async waitFor(row: Row, child: Source): Promise<void> {
    this.reached++;
    if (this.reached % NAMES_BETWEEN_ROUNDS === 0) {
      this.askForRound();
      await letThreadsReport();
    }
    if (row.coming.get(child)?.step !== 'done') this.startRound();
    const coming = row.coming.get(child);
    while (coming?.work) {
      await coming.work;
      if (coming.step !== 'done') this.startRound();
    }
    row.coming.delete(child);
    this.current = coming;
  }

  private drop(coming: Coming): void {
    const { work, opened, inner } = coming;
    if (work) return this.closeLater(work.then(() => this.drop(coming)));
    for (const other of inner?.coming.values() ?? []) this.drop(other);
    if (!opened) return;
    const closed = (): void => {
      this.open--;
      returnDescriptors(1);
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
    for (const row of this.rows.toReversed()) if (!this.startIn(row, round)) return;
  }

  /** Returns false when no more work can be started. */
  private startIn(row: Row, round: Round): boolean {
    const { children, next } = row.names;
    for (let index = next; index < children.length; index++) {
      round.passed++;
      if (round.passed > MOST_NAMES_AHEAD || this.atWork.size >= MOST_AT_WORK) return false;
      const coming = this.comingIn(row, children[index] ?? '');
      if (!coming.work && this.mayStart(coming, row, round)) this.start(coming, row);
      if (coming.step !== 'done' && !(coming.step === 'open' && coming.work)) round.mayOpen = false;
      if (coming.inner && !this.startIn(coming.inner, round)) return false;
    }
    return true;
  }

  private comingIn(row: Row, child: Source): Coming {
    const known = row.coming.get(child);
    if (known) return known;
    const coming: Coming = { place: this.scout.placeOf(child, row.folder), step: 'look' };
    if (!row.folder && this.scout.isExcluded(coming.place)) coming.step = 'done';
    row.coming.set(child, coming);
    return coming;
  }

  private mayStart({ step }: Coming, { isSure }: Row, { mayOpen }: Round): boolean {
    if (step === 'open') return isSure && mayOpen && this.open < MOST_OPEN;
    return step === 'list' ? this.listing < MOST_LISTING : step === 'look';
  }

  private start(coming: Coming, row: Row): void {
    if (!borrowDescriptors(DESCRIPTORS_PER_STEP)) return;
    const { step } = coming;
    if (step === 'open') this.open++;
    if (step === 'list') this.listing++;
    const end = (nextStep: Coming['step']): void => {
      if (step === 'open' && !coming.opened) this.open--;
      if (step === 'list') this.listing--;
      returnDescriptors(DESCRIPTORS_PER_STEP - (coming.opened ? 1 : 0));
      this.atWork.delete(work);
      coming.work = undefined;
      coming.step = nextStep;
      this.askForRound();
    };
    const work: Promise<void> = this.takeStep(coming, row).then(end, () => end('done'));
    coming.work = work;
    this.atWork.add(work);
  }

  private async takeStep(coming: Coming, { folder }: Row): Promise<Coming['step']> {
    const { scout } = this;
    const { seen } = coming;
    if (!seen) {
      coming.seen = await scout.look(coming.place);
      return scout.stepFor(coming.seen, folder);
    }
    if (coming.step === 'open') coming.opened = await scout.open(seen);
    else {
      const children = await scout.list(seen);
      if (!children) return 'unknown';
      coming.inner = { names: { children, next: 0 }, folder: seen, isSure: scout.storesAll, coming: new Map() };
    }
    return 'done';
  }
}
