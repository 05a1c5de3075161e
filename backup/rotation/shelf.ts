// What the catalog knows of each tape, and in which order a run tries them. No drive is used here.
import { isInAnotherDrive, reasonNotToRecycle, type ListedTape } from '../../shared/device/changer.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { counted } from '../../shared/text/counted.js';
import type { Catalog } from '../catalog/catalog.js';
import { describeChainDamage } from '../catalog/damage.js';
import { formatOf } from '../formats/format.js';
import { timeOfCopyId } from '../names/copy-names.js';
import { isSameTape, matchesAny, type TapeIdentity } from '../names/tape-names.js';
import { tapeArchivesOf, tapesOf, type Run, type TapeArchive } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { identityOfListed } from '../tapes/tape-identity.js';
import { isOfOtherPlan, keptRuns, type Kept } from './retention.js';

export interface Candidate {
  name: string;
  /** An `unknown` tape must be read to find out whether it is blank. */
  use: 'append' | 'blank' | 'unknown' | 'recycle';
}

export function rotates({ tapes, keep }: Plan): boolean {
  return tapes !== undefined || keep !== undefined;
}

export function isInPool(name: string, { tapes = ['*'], othersTapes = [] }: Plan): boolean {
  return matchesAny(name, tapes) && !matchesAny(name, othersTapes);
}

const as = (use: Candidate['use'], names: string[]): Candidate[] => names.map((name) => ({ name, use }));

/** Refuses a tape that no run can write, whatever is on it. */
function refusalToWrite(tape: ListedTape): Refusal | undefined {
  if (tape.cleaning) return refusal('it is a cleaning cartridge');
  if (tape.writeProtected) return refusal('it is protected');
  if (isInAnotherDrive(tape)) return refusal(`drive ${tape.drive} has it`);
  if (tape.mailSlot && (tape.drive === null || tape.borrowed)) return refusal('it lies in a mail slot');
  return tape.problem === undefined ? undefined : refusal(tape.problem);
}

function reasonNotToErase(tape: ListedTape | undefined): string | undefined {
  return tape?.appendOnly ? 'it is append-only' : reasonNotToRecycle(tape);
}

/** The server's owner may have erased such a cartridge with any program, and only a look at it can tell. */
function mayHaveBeenErased({ imageBytes, appendOnly, recycling }: ListedTape): boolean {
  return imageBytes === undefined && !appendOnly && recycling?.isAllowed === false && recycling.from === undefined;
}

export class Shelf {
  readonly kept: Kept;
  /** The runs on each tape that the catalog knows, the oldest first. */
  private readonly runsByTape = new Map<string, Run[]>();

  /** The `spared` runs are kept too, since the current run builds on them. */
  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    spared: Run[] = [],
  ) {
    this.kept = keptRuns(plan, catalog);
    this.spare(spared, plan.copyName === undefined ? 'this run builds on it' : 'it is still needed');
    for (const tape of catalog.dropped.all.flatMap(({ tapes }) => tapes)) this.runsByTape.set(tape, []);
    for (const run of catalog.runs) {
      for (const tape of tapesOf(run)) this.runsByTape.set(tape, [...this.runsOn(tape), run]);
    }
  }

  spare(runs: Iterable<Run>, reason: string): void {
    for (const run of runs) if (!this.kept.has(run)) this.kept.set(run, new Set([reason]));
  }

  runsOn(tape: string): Run[] {
    return this.runsByTape.get(tape) ?? [];
  }

  keptOn(tape: string): Run[] {
    return this.runsOn(tape).filter((run) => this.kept.has(run));
  }

  /** The tape on which the latest run has ended, unless an interrupted one has filled it since. */
  get current(): string | undefined {
    const last = this.lastWritten?.volumes.at(-1);
    if (!last || last.lost) return undefined;
    const isFull = this.catalog.dropped.all.some(({ full }) => full?.includes(last.tape));
    return isFull ? undefined : last.tape;
  }

  /** The tapes without a kept run. First comes the one whose runs had all expired longest ago. */
  get expired(): string[] {
    const timeOf = (tape: string): number => Math.max(0, ...this.runsOn(tape).map((run) => run.expired ?? Date.now()));
    const orderOf = (tape: string): number => this.runsOn(tape).at(-1)?.order ?? 0;
    const tapes = [...this.runsByTape.keys()].filter((tape) => this.keptOn(tape).length === 0);
    const ranked = tapes.map((tape) => ({ tape, time: timeOf(tape), order: orderOf(tape) }));
    return ranked.sort((a, b) => a.time - b.time || a.order - b.order).map(({ tape }) => tape);
  }

  /** Refuses a tape on which damage has been found. The older formats recorded that only in the archive. */
  refusalIfDamaged(tape: TapeIdentity): Refusal | undefined {
    const { badTapes, runs } = this.catalog;
    const marked = runs.flatMap(tapeArchivesOf).filter((archive) => archive.damaged && !formatOf(archive).isCurrent);
    const isMarked = marked.some(({ volumes }) => volumes.some((volume) => !volume.lost && isSameTape(volume, tape)));
    if (!isMarked && !badTapes.of(tape, 'damage')) return undefined;
    return refusal('damage has been found on it (after "tapewire forget --tape", it is used again)');
  }

  /** The tapes to ask for where there is no changer, the best first. */
  get byName(): Candidate[] {
    const { current, expired } = this;
    const all = [...as('append', current === undefined ? [] : [current]), ...as('recycle', expired)];
    const sound = all.filter(({ name }) => !this.refusalIfDamaged({ name }));
    return this.withFailedLast(sound, (name) => ({ name }));
  }

  /** Returns the changer's tapes that are worth loading, the best first. */
  candidates(listed: ListedTape[]): Candidate[] {
    const usable = listed.filter((tape) => isInPool(tape.name, this.plan) && !this.refusalToUse(tape));
    const identities = new Map(usable.map((tape) => [tape.name, identityOfListed(tape)]));
    const { current, expired } = this;
    const others = (isWanted: (tape: ListedTape) => boolean): string[] =>
      usable.filter((tape) => tape.name !== current && isWanted(tape)).map(({ name }) => name);
    const erasable = others((tape) => !reasonNotToErase(tape) && tape.imageBytes !== 0);
    const all = [
      as('append', current !== undefined && identities.has(current) ? [current] : []),
      as(
        'blank',
        others(({ imageBytes }) => imageBytes === 0),
      ),
      as(
        'unknown',
        others(({ name, imageBytes }) => imageBytes !== 0 && !this.runsByTape.has(name)),
      ),
      as(
        'recycle',
        expired.filter((name) => erasable.includes(name)),
      ),
      as(
        'unknown',
        others((tape) => mayHaveBeenErased(tape) && expired.includes(tape.name)),
      ),
    ];
    return this.withFailedLast(all.flat(), (name) => identities.get(name)!);
  }

  /** Returns a line for each expired tape of the pool that only the server keeps from being recycled. */
  withheld(listed: ListedTape[]): string[] {
    const expired = new Set(this.expired);
    return listed
      .filter((tape) => expired.has(tape.name) && tape.imageBytes !== 0 && reasonNotToRecycle(tape))
      .filter((tape) => isInPool(tape.name, this.plan) && !this.refusalToUse(tape))
      .map((tape) => `the tape ${tape.name} has expired, but is left alone: ${reasonNotToErase(tape)}`);
  }

  /** Returns a line for each tape of the pool, on why it cannot be used. `refusals` are for the tapes already tried. */
  explain(listed: ListedTape[] | undefined, refusals: Map<string, string>): string[] {
    const pool = listed?.filter(({ name }) => isInPool(name, this.plan));
    if (pool?.length === 0) return [`the changer has no tape that matches ${this.plan.tapes?.join(', ') ?? '*'}`];
    const names = new Set([...(pool?.map(({ name }) => name) ?? this.runsByTape.keys()), ...refusals.keys()]);
    return [...names].map((name) => {
      const tape = pool?.find((candidate) => candidate.name === name);
      const refused = tape ? this.refusalToUse(tape) : this.refusalIfDamaged({ name });
      const reason = refusals.get(name) ?? refused?.reason ?? reasonNotToErase(tape);
      const reasons = [reason, this.describeKept(name)].filter(Boolean);
      const otherwise = this.runsByTape.has(name)
        ? 'it keeps nothing, but was not given'
        : 'the catalog does not know it';
      return `${name}: ${reasons.join('; ') || otherwise}`;
    });
  }

  /** A copy does not get its runs in their order, and does not add to a set that has gone off site. */
  private get lastWritten(): TapeArchive | undefined {
    const { catalog, plan, kept } = this;
    if (plan.copyName === undefined) {
      const latest = catalog.runs.findLast((run) => !isOfOtherPlan(run, plan));
      return latest && tapeArchivesOf(latest).at(-1);
    }
    const here = [...kept.keys()].flatMap(tapeArchivesOf).filter(({ exported }) => !exported);
    return here.sort((a, b) => timeOfCopyId(a.copyId) - timeOfCopyId(b.copyId)).at(-1);
  }

  private refusalToUse(tape: ListedTape): Refusal | undefined {
    return refusalToWrite(tape) ?? this.refusalIfDamaged(identityOfListed(tape));
  }

  /** Sorts tapes with a failed write to the end. The drive may have been the cause, so they are better than none. */
  private withFailedLast(candidates: Candidate[], identityOf: (name: string) => TapeIdentity): Candidate[] {
    const { badTapes } = this.catalog;
    const rankOf = ({ name }: Candidate): number =>
      badTapes.all.findIndex((bad) => bad === badTapes.of(identityOf(name), 'write'));
    return candidates.toSorted((a, b) => rankOf(a) - rankOf(b));
  }

  private describeRun(run: Run): string {
    const damage = describeChainDamage(run, this.catalog);
    return `${run.id} (${[...(this.kept.get(run) ?? [])].join(', ')}${damage ? `; ${damage}` : ''})`;
  }

  private describeKept(tape: string): string | undefined {
    const runs = this.keptOn(tape);
    const described = runs.slice(-3).map((run) => this.describeRun(run));
    const earlier =
      runs.length > described.length ? ` and ${counted(runs.length - described.length, 'earlier run')}` : '';
    return runs.length > 0 ? `it keeps ${described.join(', ')}${earlier}` : undefined;
  }
}
