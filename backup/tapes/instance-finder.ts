// Chooses among the places where an archive lies, and the drive to read it in.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { describeError, orUndefinedOn, TapeError, throwIfAborted, usageError } from '../../shared/system/errors.js';
import { copyNamesIn, type AllCopies, type Instance } from '../catalog/all-copies.js';
import { Findings } from '../catalog/findings.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import type { Plan } from '../plan/plan.js';
import type { CatalogArchive, Part, Volume } from '../records/run.js';
import { withDrives, type BackupContext, type PlanDrives } from './own-drive.js';
import { identify, listedTapeOf } from './tape-identity.js';
import { VolumeFinder } from './volume-finder.js';

/** An instance, with a finder for a drive whose turn has been taken. */
export interface Choice {
  instance: Instance;
  finder: VolumeFinder;
  /** Whether the volumes can be read without asking a person. */
  isAtHand: boolean;
}

/** The tapes that a drive can have without a person. */
interface Reach {
  listed?: ListedTape[] | undefined;
  loaded?: TapeIdentity | undefined;
}

export class InstanceFinder {
  /** See `VolumeFinder`. Set it before the first choice. */
  wantsOriginals = false;
  /** Whether drives are looked at before they are chosen. With one copy there is no choice to make. */
  looksFirst: boolean;
  private readonly findings = new Map<string, Findings>();
  private readonly finders: VolumeFinder[] = [];
  /** Each drive is looked at once, before the job reads in it. */
  private readonly reaches = new Map<Drive, Reach>();
  private readonly failures = new Map<Drive, string>();

  constructor(
    readonly drives: PlanDrives,
    readonly catalog: AllCopies,
    readonly context: BackupContext,
  ) {
    this.looksFirst = !catalog.hasOneCopy;
  }

  of(part: Part): Instance[] {
    return this.catalog.instancesOf(part);
  }

  findingsOf(copy: string): Findings {
    const findings = this.findings.get(copy) ?? new Findings();
    this.findings.set(copy, findings);
    return findings;
  }

  isSound({ copy, archive }: Instance): boolean {
    return this.findingsOf(copy).isSound(archive);
  }

  /**
   * Returns the first instance that is at hand, or else the first, where sound ones go before the others. Throws
   * `ERR_NO_TAPE` if no drive can be reached.
   */
  async choose(instances: Instance[], needed: (archive: CatalogArchive) => Volume[]): Promise<Choice> {
    const [first] = instances;
    if (!this.looksFirst) return this.choice(first!, await this.drives.take(this.drives.of(MAIN_COPY)), true);
    const rankOf = (instance: Instance): number =>
      instance.copy === this.context.firstCopy ? 2 : Number(this.isSound(instance));
    const sorted = instances.toSorted((a, b) => rankOf(b) - rankOf(a));
    const pairs = sorted.flatMap((instance) => this.drivesFor(instance).map((drive) => ({ instance, drive })));
    for (const { instance, drive } of pairs) {
      const isAtHand = (await this.lookAt(drive)) && this.has(drive, instance, needed(instance.archive));
      if (isAtHand && (await this.take(drive))) return this.choice(instance, drive, true);
    }
    for (const { instance, drive } of pairs) if (await this.take(drive)) return this.choice(instance, drive, false);
    throw new TapeError('ERR_NO_TAPE', `no drive can be used (${[...this.failures.values()].join('; ')})`);
  }

  /** Whether the drive of an earlier choice can have these volumes too, without a person. */
  isAtHand({ instance, finder }: Choice, volumes: Volume[]): boolean {
    return this.has(finder.drive, instance, volumes);
  }

  /** Notes the findings in the catalogs. `locked` is the copy whose catalog the job has locked. Reports each drive. */
  async finish(locked?: string): Promise<void> {
    for (const [copy, catalog] of this.catalog.copies) {
      const findings = this.findings.get(copy);
      await (copy === locked ? findings?.noteIn(catalog) : findings?.save(catalog.folder, this.context.onNotice));
    }
    for (const finder of new Map(this.finders.map((each) => [each.drive, each])).values()) await finder.reportHealth();
  }

  private choice(instance: Instance, drive: Drive, isAtHand: boolean): Choice {
    const catalog = this.catalog.copies.get(instance.copy)!;
    const known = this.finders.find((finder) => finder.drive === drive && finder.catalog === catalog);
    const finder =
      known ?? new VolumeFinder(drive, catalog, this.findingsOf(instance.copy), this.context, this.wantsOriginals);
    if (!known) this.finders.push(finder);
    return { instance, finder, isAtHand };
  }

  /** A tape that has come back from off site may be in any of the plan's drives. Its own comes first. */
  private drivesFor({ copy }: Instance): Drive[] {
    return [...new Set([copy, ...this.drives.names].map((name) => this.drives.of(name)))];
  }

  private has(drive: Drive, { copy, archive }: Instance, volumes: Volume[]): boolean {
    const { listed, loaded } = this.reaches.get(drive) ?? {};
    const { runs } = this.catalog.copies.get(copy)!;
    if (volumes.some(({ lost }) => lost)) return false;
    // A command is taken to load any of its own drive's tapes that is still here.
    if (!drive.usesChanger) return drive === this.drives.of(copy) && !archive.exported;
    return volumes.every((volume) => {
      const tape = listed && listedTapeOf(volume, listed, runs);
      return tape ? !refusalToLoad(tape) : loaded !== undefined && isSameTape(volume, loaded);
    });
  }

  /** Returns false if the drive cannot be used. */
  private async lookAt(drive: Drive): Promise<boolean> {
    if (this.reaches.has(drive) || !drive.usesChanger) return !this.failures.has(drive);
    this.reaches.set(drive, {});
    return this.trying(drive, async () => {
      const listed = await drive.changer.list();
      if (listed) return this.reaches.set(drive, { listed });
      await this.drives.take(drive);
      const tape =
        drive.tape ?? (await drive.open({ access: 'read' }).catch(orUndefinedOn('ENOMEDIUM', 'EMEDIUMTYPE')));
      const runs = [...this.catalog.copies.values()].flatMap((catalog) => catalog.runs);
      return this.reaches.set(drive, { loaded: tape && (await identify(tape, runs)) });
    });
  }

  private take(drive: Drive): Promise<boolean> {
    return this.trying(drive, () => this.drives.take(drive));
  }

  /** One drive that is gone must not keep the job from the others. */
  private async trying(drive: Drive, work: () => Promise<unknown>): Promise<boolean> {
    if (this.failures.has(drive)) return false;
    try {
      await work();
      return true;
    } catch (error) {
      throwIfAborted(this.context.signal);
      this.failures.set(drive, describeError(error));
      drive.notice(`warning: the drive ${drive.address} is left out: ${describeError(error)}`);
      return false;
    }
  }
}

/**
 * Runs `work` for a job that only reads. `readCatalog` is called once the turn at the first copy's drive has been taken,
 * since a backup that went first may have recycled a tape. The turn at any other drive is taken when it is needed.
 */
export async function readingInstances<T>(
  plan: Plan,
  readCatalog: () => AllCopies,
  context: BackupContext,
  work: (instances: InstanceFinder) => Promise<T>,
): Promise<T> {
  const { firstCopy = MAIN_COPY } = context;
  const known = copyNamesIn(plan.catalog);
  if (!known.includes(firstCopy)) {
    throw usageError(`there is no copy "${firstCopy}"; the catalog has ${known.join(', ')}`);
  }
  return withDrives(plan, context, async (drives) => {
    await drives.take(drives.of(firstCopy)).catch((error: unknown) => {
      if (readCatalog().hasOneCopy) throw error;
    });
    return work(new InstanceFinder(drives, readCatalog(), context));
  });
}
