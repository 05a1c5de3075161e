// Supplies the tapes of a rotating plan: from the changer if there is one, and else by asking for each by name.
import type { Drive } from '../../archive/drive/drive.js';
import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import type { TapeQuestion } from '../../archive/drive/tape-search.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import type { Plan } from '../plan/plan.js';
import { tapesOf, volumesOfRuns, type Run } from '../records/run.js';
import { cataloguedVolumesOn } from '../tapes/audit.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { DISK_FULL, noRoomOnDisk, TAPE_FULL, type TapeSupply } from '../tapes/tape-supply.js';
import { TapeClassifier, type TapeUse } from './tape-classifier.js';
import { LastBackupCheck } from './last-backup.js';
import { isInPool, Shelf, type Candidate } from './shelf.js';

interface PoolResources {
  drive: Drive;
  catalog: Catalog;
  /** The run builds on `chain`. `spared` is that, and the chain that it was first meant to build on. */
  chain: Run[];
  spared: Run[];
  /** Why each tape that has been tried is of no more use to this run. */
  refusals: Map<string, string>;
  /** Refuses every tape that would be added to. */
  startsSet?: boolean | undefined;
}

export class TapePool implements TapeSupply {
  private readonly lastBackup: LastBackupCheck;
  /** The latest listing of the changer's tapes, or undefined without a changer. */
  private listed: ListedTape[] | undefined;
  private readonly askedFor = new Set<string>();
  private hasReportedWithheld = false;
  private lastAsked: string | undefined;
  /** The tape in the drive, if its name is known. */
  private loadedName: string | undefined;
  /** Set while only recycling can make room, since every virtual tape lies on the same disk. */
  private diskFull: TapeError | undefined;

  constructor(
    private readonly plan: Plan,
    private readonly resources: PoolResources,
    private readonly context: BackupContext,
  ) {
    this.lastBackup = new LastBackupCheck(plan, resources.catalog, resources.drive);
  }

  /** Without a changer, the tape in the drive is looked at first. */
  async begin(): Promise<TapeError | undefined> {
    if (!this.resources.drive.usesChanger) await this.resources.drive.changer.endOldLoan();
    if ((await this.loadCandidate()) || !this.listed) return undefined;
    return wrongVolume(this.plan.tape, 'the pool has no tape to give');
  }

  /** Rules out the tape in the drive, and returns the question for the next. */
  question(refusal: TapeError): TapeQuestion {
    const { loadedName } = this;
    const isFull = hasCode(refusal, TAPE_FULL, DISK_FULL);
    if (isFull) this.diskFull = refusal.code === DISK_FULL ? refusal : undefined;
    this.loadedName = undefined;
    if (loadedName !== undefined) this.resources.refusals.set(loadedName, refusal.reason);
    const reason =
      loadedName === undefined || isFull ? refusal.reason : `the tape ${loadedName} is left alone: ${refusal.reason}`;
    return { action: 'write', tape: this.nextName(), reason };
  }

  async fetch(_refusal: TapeError, { tape }: TapeQuestion): Promise<boolean> {
    if (await this.loadCandidate()) return true;
    if (this.diskFull && tape === undefined) throw noRoomOnDisk(this.diskFull);
    if (tape !== undefined) this.askedFor.add(tape);
    this.lastAsked = tape;
    return false;
  }

  /** Another tape is worth asking for, since the hook may lack only this one. */
  triesAnother({ tape }: TapeQuestion, failure: TapeError): boolean {
    this.resources.drive.notice(`on-tape-change: ${failure.reason}`);
    return tape !== undefined;
  }

  async giveUp(): Promise<never> {
    const { lastAsked, resources } = this;
    if (this.diskFull) throw noRoomOnDisk(this.diskFull);
    for (const line of this.shelf().explain(this.listed, resources.refusals)) resources.drive.notice(line);
    const loading = lastAsked === undefined ? 'add a blank tape' : `load the tape ${lastAsked} or a blank one`;
    const next = `mend what they name, ${loading}, keep less, or drop runs with "tapewire forget"`;
    throw new TapeError('ERR_NO_TAPE', `no tape is to be had, for the reasons above; ${next}`);
  }

  /** Empties the tape if nothing on it is kept. Throws `ERR_WRONG_VOLUME` for a tape that must be left alone. */
  async prepare(tape: MountedTape, identity: TapeIdentity): Promise<void> {
    const { plan } = this;
    const { name } = identity;
    const { catalog } = this.resources;
    this.loadedName = name ?? this.loadedName;
    this.lastBackup.noteAudited(identity);
    this.requireUsable(tape, identity);
    if (name === undefined) return;
    const tapeUse = await new TapeClassifier(
      tape,
      { ...identity, name },
      { plan, catalog, shelf: () => this.shelf() },
    ).classify();
    if (tapeUse.use === 'append') this.requireAppendable(identity);
    if (tapeUse.use === 'recycle') await this.empty(tape, { ...identity, name });
    if (tapeUse.use !== 'append') await this.dropRunsOn({ ...identity, name }, tapeUse);
    else if (plan.copyName !== undefined) await this.noteSpoiled(name, tapeUse);
  }

  /**
   * A copy may have broken off a further instance of a run on this tape. Unless the run names the tape, it would one day
   * leave the catalog without a note, and its label would keep the tape from ever being recycled.
   */
  private async noteSpoiled(name: string, { runs }: TapeUse): Promise<void> {
    const { catalog } = this.resources;
    for (const run of catalog.runs.filter((each) => runs.has(each.id) && !tapesOf(each).includes(name))) {
      run.spoiledTapes = [...(run.spoiledTapes ?? []), name];
      await catalog.save(run);
    }
  }

  private requireAppendable(identity: TapeIdentity): void {
    const { plan, resources } = this;
    if (resources.startsSet) throw wrongVolume(plan.tape, 'a new set needs an empty tape');
    const isExported = cataloguedVolumesOn(identity, resources.catalog.runs).some(({ archive }) => archive.exported);
    if (isExported) throw wrongVolume(plan.tape, 'it has been exported, so nothing is added to it');
  }

  private requireUsable({ name: ownName }: MountedTape, identity: TapeIdentity): void {
    const { plan, resources } = this;
    const { drive, catalog, refusals } = resources;
    if (ownName !== undefined && !isInPool(ownName, plan)) throw wrongVolume(plan.tape, "it is not in the plan's pool");
    if (ownName === undefined && plan.tapes && drive.usesChanger && (this.listed || drive.changer.failure)) {
      throw wrongVolume(plan.tape, "its barcode is not known, so it may not be in the plan's pool");
    }
    const failedWrite = catalog.badTapes.of(identity, 'write') && refusals.get(identity.name ?? '');
    const reason = this.shelf().refusalIfDamaged(identity)?.reason ?? failedWrite;
    if (reason !== undefined) throw wrongVolume(plan.tape, reason);
  }

  /** Call this before the catalog is changed: a tape that refuses keeps its backups, and so must the catalog. */
  private async empty(tape: MountedTape, { name, id }: TapeIdentity & { name: string }): Promise<void> {
    try {
      await tape.empty();
    } catch (error) {
      // A WORM cartridge answers with either.
      if (!hasCode(error, 'EACCES', 'EIO')) throw error;
      if (hasCode(error, 'EIO')) {
        await this.resources.catalog.badTapes.note({ tape: name, tapeId: id || undefined, kind: 'write' });
      }
      const why = hasCode(error, 'EIO') ? 'cannot be overwritten' : 'or this login allows only appending';
      throw wrongVolume(this.plan.tape, `it has expired, but it ${why} (${reasonOf(error)})`);
    }
    this.resources.drive.notice(`recycling the tape ${name}, which holds nothing that is kept`);
  }

  /** Drops every run that needed the tape from the catalog. The labels alone do not decide, as they may be a copy's. */
  private async dropRunsOn(identity: TapeIdentity & { name: string }, tapeUse: TapeUse): Promise<void> {
    const { catalog } = this.resources;
    const { name, nameByContent } = identity;
    const { kept } = this.shelf();
    const wasHere = (run: Run): boolean =>
      (name === nameByContent && tapeUse.runs.has(run.id)) ||
      volumesOfRuns([run]).some((volume) => isSameTape(volume, identity)) ||
      run.spoiledTapes?.includes(name) === true;
    const onTape = catalog.runs.filter((run) => wasHere(run) && !kept.has(run));
    const dependants = catalog.runs.filter((run) => catalog.chainOf(run).some((needed) => onTape.includes(needed)));
    for (const run of dependants.toReversed()) {
      await catalog.drop(run, 'overwritten', tapesOf(run));
      this.context.onLog?.(`the expired backup ${run.id} needed the tape ${name}, and is taken out of the catalog`);
    }
    await catalog.dropped.leaveTape(name);
  }

  private readonly mayUse = ({ use }: Candidate): boolean => use !== 'append' || !this.resources.startsSet;

  private shelf(): Shelf {
    const shelf = new Shelf(this.plan, this.resources.catalog, this.resources.spared);
    shelf.spare(this.lastBackup.confirmed, 'no later backup could be found on its tapes');
    return shelf;
  }

  private async loadCandidate(): Promise<boolean> {
    const { drive, chain, refusals } = this.resources;
    this.listed = drive.usesChanger ? await drive.changer.list() : undefined;
    const listed = this.listed ?? [];
    for (const { name, use } of this.shelf().candidates(listed).filter(this.mayUse)) {
      if (refusals.has(name) || (this.diskFull && (use === 'blank' || use === 'append'))) continue;
      if (this.needsCheckBefore(use)) {
        await this.lastBackup.run(chain, listed);
        // The check may have changed what is kept.
        return this.loadCandidate();
      }
      const tape = listed.find((candidate) => candidate.name === name);
      const refusal = tape?.stackPosition === 0 && !tape.borrowed ? undefined : await drive.changer.load(name);
      if (refusal === undefined) {
        this.loadedName = name;
        if (use !== 'append') this.reportWithheld(listed);
        return true;
      }
      refusals.set(name, refusal.reason);
      drive.notice(`the tape ${name} is left alone: ${refusal.reason}`);
    }
    return false;
  }

  private reportWithheld(listed: ListedTape[]): void {
    if (this.hasReportedWithheld) return;
    this.hasReportedWithheld = true;
    for (const line of this.shelf().withheld(listed)) this.resources.drive.notice(line);
  }

  /** A tape that the catalog does not know may prove to contain expired runs too, if it was taken for lost. */
  private needsCheckBefore(use: Candidate['use']): boolean {
    const mayBeRecycled = use === 'recycle' || use === 'unknown';
    return mayBeRecycled && !this.lastBackup.isDone && this.shelf().kept.size < this.resources.catalog.runs.length;
  }

  /** Returns the best tape that no changer can load and that has not been asked for. */
  private nextName(): string | undefined {
    const isInChanger = (name: string): boolean => this.listed?.some((tape) => tape.name === name) ?? false;
    const isUntried = (name: string): boolean => !this.resources.refusals.has(name) && !this.askedFor.has(name);
    return this.shelf()
      .byName.filter(this.mayUse)
      .find(({ name }) => isUntried(name) && !isInChanger(name))?.name;
  }
}
