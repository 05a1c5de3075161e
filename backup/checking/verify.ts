// Reads tapes against the catalog, names each damaged file and run, and records that so that no level builds on them.
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { isInLowerLevel, KIND } from '../records/entries.js';
import { Catalog } from '../catalog/catalog.js';
import { ChainWalk, levelsFrom, levelsOf } from '../catalog/chain-walk.js';
import { chooseRun, requireRuns, runsOnTape, type RunSelector } from '../catalog/choose-run.js';
import {
  partsOf,
  tapeArchivesOf,
  type CatalogArchive,
  type Part,
  type Run,
  type TapeArchive,
  type Volume,
} from '../records/run.js';
import { formatOf } from '../formats/format.js';
import { Keyring } from '../keys/keyring.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import type { Plan } from '../plan/plan.js';
import { partsToRestore } from '../restoring/host-choice.js';
import { isPerFileError, isTapeUnavailable } from '../tapes/volumes-reader.js';
import { readingDrive, type BackupContext } from '../tapes/own-drive.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { unreadableMembers, isVolumeIntact } from './archive-check.js';

export interface VerifyScope {
  /** Checks the backup of this time or id, and all that it builds on. The default is the latest backup. */
  at?: RunSelector | undefined;
  /** Checks all that is on the tape of this name. */
  tape?: string | undefined;
  all?: boolean | undefined;
}

/** A `damaged` file cannot be restored, an `unchecked` one was not read, and a `note` is damage that costs no file. */
export interface VerifyProblem {
  kind: 'damaged' | 'unchecked' | 'note';
  run: Run;
  /** The file's name, or undefined if the problem is not with a single file. */
  name: string | undefined;
  reason: string;
}

export interface RunResult {
  run: Run;
  /** Whether the run's own archives were read. If not, it is listed because it needs damaged files of a lower level. */
  wasRead: boolean;
  counts: Record<VerifyProblem['kind'], number>;
  /** How many of the files that the run needs from lower levels are damaged there. */
  inherited: number;
}

export interface VerifyOptions extends BackupContext {
  onVerifyProblem: (problem: VerifyProblem) => void;
}

/** The archives to read of each run, the oldest run first. */
type Reading = Map<Run, TapeArchive[]>;

const wholeRuns = (runs: Run[]): Reading => new Map(runs.map((run) => [run, tapeArchivesOf(run)]));

/** For a folder that the run has missed, a restore turns to an earlier run. */
function neededBy(run: Run, catalog: Catalog): Reading {
  const reading = wholeRuns(catalog.chainOf(run));
  for (const part of partsToRestore(run, catalog, undefined).flatMap((latest) => levelsFrom(latest, catalog).parts)) {
    const archives = reading.get(part.run) ?? [];
    if (!archives.includes(part.archive)) reading.set(part.run, [...archives, part.archive]);
  }
  return new Map([...reading].sort(([a], [b]) => a.order - b.order));
}

function readingFor(catalog: Catalog, { at, tape, all }: VerifyScope): Reading {
  requireRuns(catalog);
  if (all) return wholeRuns(catalog.runs);
  return tape === undefined ? neededBy(chooseRun(catalog, at).run, catalog) : wholeRuns(runsOnTape(catalog, tape));
}

function bytesInScope(reading: Reading, { tape }: VerifyScope): number {
  let bytes = 0;
  for (const volume of [...reading.values()].flat().flatMap(({ volumes }) => volumes)) {
    if (volume.layout && volume.tape === (tape ?? volume.tape)) bytes += volume.layout.end - volume.layout.start;
  }
  return bytes;
}

class Verification {
  private readonly results = new Map<Run, RunResult>();
  /** The names of each archive's damaged files, or `all`. */
  private readonly damaged = new Map<CatalogArchive, Set<string> | 'all'>();
  private readonly lockedRuns = new Set<Run>();

  constructor(
    private readonly catalog: Catalog,
    private readonly finder: VolumeFinder,
    private readonly scanned: ScannedIndexes,
    private readonly tape: string | undefined,
    private readonly reporter: Reporter,
    private readonly onVerifyProblem: VerifyOptions['onVerifyProblem'],
  ) {}

  async check(reading: Reading): Promise<RunResult[]> {
    for (const [run, archives] of reading) {
      this.resultFor(run).wasRead = true;
      for (const part of partsOf(run)) if (archives.includes(part.archive)) await this.checkPart(part);
      if (run.tapeIndex && archives.includes(run.tapeIndex)) await this.checkTapeIndex(run, run.tapeIndex);
      this.checkCatalog(run);
    }
    for (const run of this.damaged.size > 0 ? this.catalog.runs : []) this.countInherited(run);
    return this.catalog.runs.flatMap((run) => this.results.get(run) ?? []);
  }

  private resultFor(run: Run): RunResult {
    const counts = { damaged: 0, unchecked: 0, note: 0 };
    const result = this.results.get(run) ?? { run, wasRead: false, counts, inherited: 0 };
    this.results.set(run, result);
    return result;
  }

  private report(kind: VerifyProblem['kind'], run: Run, name: string | undefined, reason: string): void {
    this.resultFor(run).counts[kind]++;
    this.onVerifyProblem({ kind, run, name, reason });
  }

  private volumesInScope({ volumes }: TapeArchive): Volume[] {
    return volumes.filter(({ tape }) => tape === (this.tape ?? tape));
  }

  private checkCatalog(run: Run): void {
    const missing = this.tape === undefined && this.catalog.missingBaseOf(run);
    if (missing) this.report('damaged', run, undefined, `it builds on ${missing}, which is not in the catalog`);
    if (run.unfinished) this.report('note', run, undefined, 'it was interrupted, or its end is lost');
  }

  private async checkPart(part: Part): Promise<void> {
    const { run, archive } = part;
    const volumes = this.volumesInScope(archive);
    if (volumes.length === 0) return;
    const damagedIndex = this.catalog.damagedIndexOf(part);
    if (damagedIndex) {
      const next = 'move that folder away, then run "tapewire restore --rebuild-catalog"';
      return this.report('unchecked', run, undefined, `${damagedIndex} in the catalog is damaged; ${next}`);
    }
    const problemsBefore = this.problemCount(run);
    const { finder } = this;
    const damageBefore = finder.damageCount;
    if (formatOf(archive).needsScan(archive)) await this.checkWhole(part);
    else await this.checkIndexed(part, volumes);
    if (finder.damageCount > damageBefore && this.problemCount(run) === problemsBefore) {
      this.report('note', run, undefined, `a label or padding is damaged on ${finder.placesOf(volumes)}`);
    }
    const copied = volumes.filter((volume) => finder.copies.has(volume));
    if (copied.length === 0) return;
    const tapes = [...new Set(copied.map(({ tape }) => tape))].join(', ');
    this.report(
      'note',
      run,
      undefined,
      `${tapes} was not to be had, so a copy was read, on ${finder.placesOf(copied)}`,
    );
  }

  private problemCount(run: Run): number {
    const { damaged, unchecked, note } = this.resultFor(run).counts;
    return damaged + unchecked + note;
  }

  private async checkIndexed(part: Part, volumes: Volume[]): Promise<void> {
    const { run, archive } = part;
    if (archive.doubt) {
      this.report('damaged', run, undefined, `"${archive.label}" was already damaged when it was indexed`);
    }
    const staysLocked = await this.staysLocked(part);
    // A file that continues on another tape can be checked only with that tape, so first the volumes are tried alone.
    const isPartOnly = volumes.length < archive.volumes.length;
    if (isPartOnly && !(await this.checkVolumes(archive, volumes))) return;
    const damagedNames = new Set<string>();
    const uncheckedNames = new Set<string>();
    const entries = this.catalog.entriesOf(part);
    const how = { volumes, reporter: this.reporter, staysLocked };
    for await (const { entry, error } of unreadableMembers(this.finder, part, entries, how)) {
      if (entry.standing !== KIND.file) {
        if (error.code === 'ERR_HURT') {
          this.report('note', run, entry.name, `${error.reason}; the catalog has a copy`);
        }
      } else if (isTapeUnavailable(error)) {
        this.report('unchecked', run, entry.name, error.reason);
        uncheckedNames.add(entry.name);
      } else {
        this.report('damaged', run, entry.name, error.reason);
        damagedNames.add(entry.name);
      }
    }
    this.addLinks(part, uncheckedNames, 'unchecked');
    this.addLinks(part, damagedNames, 'damaged');
    if (damagedNames.size > 0) this.damaged.set(archive, damagedNames);
  }

  /** Whether the archive is encrypted and cannot be opened. It can then still be checked for damage. */
  private async staysLocked({ run, archive }: Part): Promise<boolean> {
    const { keyring } = this.finder.context;
    const header = archive.framing?.ageHeader;
    if (header === undefined || keyring.file === undefined) return header !== undefined;
    try {
      await keyring.cipherFor(Buffer.from(header, 'base64'));
      return false;
    } catch (error) {
      if (!hasCode(error, 'ERR_KEY')) throw error;
      if (!this.lockedRuns.has(run)) {
        this.report('unchecked', run, undefined, `${reasonOf(error)}; it is checked only for damage`);
      }
      this.lockedRuns.add(run);
      return true;
    }
  }

  /** Reports the hard links to `names` in the same way as their targets. */
  private addLinks(part: Part, names: Set<string>, kind: 'damaged' | 'unchecked'): void {
    if (names.size === 0) return;
    for (const { name, target } of this.catalog.entriesOf(part)) {
      if (target === undefined || !names.has(target)) continue;
      this.report(kind, part.run, name, `it is a hard link to ${target}`);
      names.add(name);
    }
  }

  private async checkWhole(part: Part): Promise<void> {
    const { run, archive } = part;
    const { fields, refusal: error } = await this.scanned.scan(part, this.finder, this.reporter);
    if (!fields.doubt) return;
    if (error && isTapeUnavailable(error)) return this.report('unchecked', run, undefined, error.reason);
    const why =
      error?.reason ?? `the checksum of "${archive.label}" is wrong, and its format cannot tell for which file`;
    this.report('damaged', run, undefined, `${archive.folder ?? 'the single files'}: ${why}`);
    this.damaged.set(archive, 'all');
  }

  private async checkTapeIndex(run: Run, index: TapeArchive): Promise<void> {
    const failure = await this.checkVolumes(index, this.volumesInScope(index));
    if (!failure) return;
    this.report('note', run, undefined, `its index, which only a rebuild needs, was not read: ${failure.reason}`);
  }

  /** Returns the first reason why one of the volumes does not read back as it was written. */
  private async checkVolumes(archive: TapeArchive, volumes: Volume[]): Promise<Refusal | undefined> {
    for (const volume of volumes) {
      try {
        if (await isVolumeIntact(this.finder, archive, volume, this.reporter)) continue;
        return refusal(`it is damaged on ${this.finder.noteDamage(archive, [volume])}`);
      } catch (error) {
        if (!isPerFileError(error)) throw error;
        return refusal(error.reason);
      }
    }
    return undefined;
  }

  private countInherited(run: Run): void {
    for (const levels of levelsOf(run, this.catalog)) {
      const [latest, ...lower] = levels.parts;
      if (!lower.some(({ archive }) => this.damaged.has(archive))) continue;
      if (levels.parts.some((part) => this.catalog.damagedIndexOf(part))) continue;
      const walk = new ChainWalk(levels, (part) => this.catalog.entriesOf(part));
      for (const entry of this.catalog.entriesOf(latest)) {
        const copy = isInLowerLevel(entry) ? walk.resolve(entry).copy : undefined;
        const names = copy && this.damaged.get(copy.part.archive);
        if (names === 'all' || names?.has(entry.name)) this.resultFor(run).inherited++;
      }
    }
  }
}

async function verifyOn(
  drive: Drive,
  catalog: Catalog,
  scope: VerifyScope,
  options: VerifyOptions,
): Promise<RunResult[]> {
  const reading = readingFor(catalog, scope);
  options.onTotal?.(bytesInScope(reading, scope));
  const reporter = new Reporter('verify', drive.address, options);
  const finder = new VolumeFinder(drive, catalog, options, true);
  const scanned = new ScannedIndexes(catalog);
  try {
    return await new Verification(catalog, finder, scanned, scope.tape, reporter, options.onVerifyProblem).check(
      reading,
    );
  } catch (error) {
    throw reporter.withContext(error);
  } finally {
    scanned.discard();
    await finder.findings.save(catalog.folder, options.onNotice);
    await finder.reportHealth();
  }
}

/** The plan's own key may be out of reach tonight, which must not keep tapes from being checked for damage. */
async function usableKeyring({ keyring, onNotice }: VerifyOptions): Promise<Keyring> {
  try {
    if (keyring.file !== undefined) await keyring.load();
    return keyring;
  } catch (error) {
    if (!keyring.isFromPlan || !hasCode(error, 'ERR_KEY')) throw error;
    onNotice?.(`warning: ${reasonOf(error)}; encrypted backups are checked only for damage`);
    return new Keyring(undefined);
  }
}

/** Returns a result for each run that was read, and for each other run that needs a damaged file. */
export async function verifyBackups(plan: Plan, scope: VerifyScope, given: VerifyOptions): Promise<RunResult[]> {
  const options = { ...given, keyring: await usableKeyring(given) };
  // The catalog is read only after the turn is taken, since a backup that went first may have recycled a tape.
  return readingDrive(plan, options, (drive) => verifyOn(drive, new Catalog(plan.catalog), scope, options));
}
