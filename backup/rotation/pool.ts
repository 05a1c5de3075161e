// Gives a run of a rotating plan its tapes: from the changer if there is one, and else by asking for each by name.
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { notedTapesOf, tapesOf, type Run } from '../catalog/run.js';
import type { Plan } from '../plan/plan.js';
import { emptyTape } from '../storing/overwrite.js';
import type { OfferedTape } from '../storing/tape-checks.js';
import type { MountedTape } from '../tapes/mounted-tape.js';
import { MAX_CHANGES, type BackupContext, type TapeRequest } from '../tapes/mounts.js';
import { TapeFetcher } from '../tapes/tape-fetcher.js';
import { TapeJudge, type Verdict } from './judge.js';
import { LastBackupCheck } from './last-backup.js';
import { isInPool, requireChainUnerased, Shelf, type Candidate } from './shelf.js';

export class TapePool {
  private readonly fetcher: TapeFetcher;
  private readonly lastBackup: LastBackupCheck;
  /** The changer's tapes at the last look. Undefined without a changer. */
  private listed: ListedTape[] | undefined;
  /** Why each tape that has been tried is of no more use to this run. */
  private readonly refusals = new Map<string, string>();
  private readonly askedFor = new Set<string>();
  /** The tape in the drive, if its name is known. */
  private inHand: string | undefined;
  private timesAsked = 0;

  /** The run builds on `chain`. `spared` is that, and the chain that it was first meant to build on. */
  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly lower: { chain: Run[]; spared: Run[] },
    private readonly context: BackupContext,
  ) {
    this.fetcher = new TapeFetcher(plan.tape, context);
    this.lastBackup = new LastBackupCheck({ plan, catalog, fetcher: this.fetcher, onNotice: context.onNotice });
  }

  /** Loads the run's first tape. Without a changer, the one in the drive is looked at first. */
  async begin(): Promise<void> {
    const isLoaded = await this.loadCandidate();
    if (this.listed && !isLoaded) await this.askForTape({ action: 'write', reason: 'the pool has no tape to give' });
  }

  /** Puts another tape into the drive, or throws. The request's reason is why the one in it will not do. */
  async change(request: TapeRequest): Promise<void> {
    const { inHand } = this;
    this.inHand = undefined;
    if (inHand !== undefined) this.refusals.set(inHand, request.reason);
    const isNamed = inHand === undefined || request.isFull;
    const reason = isNamed ? request.reason : `the tape ${inHand} is left alone: ${request.reason}`;
    if (this.listed) this.context.onNotice?.(reason);
    if (!(await this.loadCandidate())) await this.askForTape({ ...request, reason });
  }

  /** Throws `ERR_WRONG_VOLUME` for a tape that must be left alone. */
  async judge(tape: MountedTape, { ownName, oldName }: OfferedTape): Promise<Verdict> {
    const { plan, catalog } = this;
    this.inHand = oldName ?? this.inHand;
    if (oldName !== undefined) this.lastBackup.noteAudited(oldName);
    if (ownName !== undefined && !isInPool(ownName, plan)) throw wrongVolume(plan.tape, "it is not in the plan's pool");
    if (ownName === undefined && plan.tapes && (this.listed || this.fetcher.hasFailed)) {
      throw wrongVolume(plan.tape, "its barcode is not known, so it may not be in the plan's pool");
    }
    if (oldName === undefined) return { use: 'blank', runs: new Set() };
    return new TapeJudge(tape, oldName, { plan, catalog, shelf: () => this.shelf() }).judge();
  }

  /** Empties a tape that `judge` has given free, and takes all that needed it out of the catalog. */
  async clear(tape: MountedTape, name: string, verdict: Verdict): Promise<void> {
    const { catalog, plan, context } = this;
    const { kept } = this.shelf();
    const wasHere = (run: Run): boolean => verdict.runs.has(run.id) || notedTapesOf(run).includes(name);
    const onTape = catalog.runs.filter((run) => wasHere(run) && !kept.has(run));
    const doomed = catalog.runs.filter((run) => catalog.chainOf(run).some((needed) => onTape.includes(needed)));
    if (verdict.use === 'recycle') {
      await emptyTape(tape, () => wrongVolume(plan.tape, 'it has expired, but it or this login allows only appending'));
      context.onNotice?.(`recycling the tape ${name}, which holds nothing that is kept`);
    }
    for (const run of doomed.toReversed()) {
      await catalog.drop(run, 'overwritten', tapesOf(run));
      context.onLog?.(`the expired backup ${run.id} needed the tape ${name}, and is taken out of the catalog`);
    }
    await catalog.dropped.leaveTape(name);
  }

  private shelf(): Shelf {
    const shelf = new Shelf(this.plan, this.catalog, this.lower.spared);
    shelf.spare(this.lastBackup.confirmed, 'no later backup could be found on its tapes');
    return shelf;
  }

  private async loadCandidate(): Promise<boolean> {
    // on-tape-change replaces the changer.
    this.listed = this.plan.onTapeChange === undefined ? await this.fetcher.list() : undefined;
    const listed = this.listed ?? [];
    requireChainUnerased(this.lower.chain, listed);
    for (const { name, use } of this.shelf().candidates(listed)) {
      if (this.refusals.has(name)) continue;
      if (this.needsCheckBefore(use)) {
        await this.lastBackup.run(this.lower.chain, listed);
        // What it has found may change what is kept.
        return this.loadCandidate();
      }
      const tape = listed.find((candidate) => candidate.name === name);
      const refusal = tape?.turn === 0 && !tape.borrowed ? undefined : await this.fetcher.loadOutright(name);
      if (refusal === undefined) {
        this.inHand = name;
        return true;
      }
      this.refusals.set(name, refusal);
      this.context.onNotice?.(`the tape ${name} is left alone: ${refusal}`);
    }
    return false;
  }

  /** A tape that the catalog does not know may prove to hold expired runs too, if it was taken for lost. */
  private needsCheckBefore(use: Candidate['use']): boolean {
    const mayBeRecycled = use === 'recycle' || use === 'unknown';
    return mayBeRecycled && !this.lastBackup.isDone && this.shelf().kept.size < this.catalog.runs.length;
  }

  /** Of the tapes that no changer can bring, the best that has not been asked for. */
  private nextName(): string | undefined {
    const { current, expired } = this.shelf();
    const isInChanger = (name: string): boolean => this.listed?.some((tape) => tape.name === name) ?? false;
    const names = current === undefined ? expired : [current, ...expired];
    return names.find((name) => !this.refusals.has(name) && !this.askedFor.has(name) && !isInChanger(name));
  }

  private async askForTape(request: TapeRequest): Promise<void> {
    const { context } = this;
    const tape = this.nextName();
    if (tape !== undefined) this.askedFor.add(tape);
    this.timesAsked++;
    try {
      const mayAsk = this.timesAsked <= MAX_CHANGES + this.askedFor.size;
      if (mayAsk && (await context.changeTape({ ...request, tape, isOfPool: true }))) return;
    } catch (error) {
      if (!hasCode(error, 'ERR_HOOK') || context.signal?.aborted) throw error;
      context.onNotice?.(`on-tape-change: ${reasonOf(error)}`);
      // The command may lack only this one tape.
      if (tape !== undefined) return this.askForTape(request);
    }
    for (const line of this.shelf().explain(this.listed, this.refusals)) context.onNotice?.(line);
    const loading = tape === undefined ? 'add a blank tape' : `load the tape ${tape} or a blank one`;
    const next = `mend what they name, ${loading}, keep less, or drop runs with "tapewire forget"`;
    throw new TapeError('ERR_NO_TAPE', `no tape is to be had, for the reasons above; ${next}`);
  }
}
