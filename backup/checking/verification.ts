// Reads one copy's tapes against the catalog, names each damaged file, and records that so that no level builds on it.
import { Reporter } from '../../archive/reporter.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { isInLowerLevel, KIND } from '../records/entries.js';
import { type Instance } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { ChainWalk, levelsOf } from '../catalog/chain-walk.js';
import {
  ownArchivesOf,
  partsOf,
  type CatalogArchive,
  type Part,
  type Run,
  type TapeArchive,
  type Volume,
} from '../records/run.js';
import { damagedExportOf } from '../rotation/copy-retention.js';
import { formatOf } from '../formats/format.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import { isPerFileError, isTapeUnavailable } from '../tapes/volumes-reader.js';
import { type InstanceFinder } from '../tapes/instance-finder.js';
import type { BackupContext } from '../tapes/own-drive.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';
import { unreadableMembers, isVolumeIntact } from './archive-check.js';
import { stepsOf, type Reading, type VerifyScope } from './verify-scope.js';

/** A `damaged` file cannot be restored, an `unchecked` one was not read, and a `note` is damage that costs no file. */
export interface VerifyProblem {
  kind: 'damaged' | 'unchecked' | 'note';
  copy: string;
  run: Run;
  /** The file's name, or undefined if the problem is not with a single file. */
  name: string | undefined;
  reason: string;
}

export interface RunResult {
  copy: string;
  run: Run;
  /** Whether the run's own archives were read. If not, it is listed because it needs damaged files of a lower level. */
  wasRead: boolean;
  /** The tapes that were passed over, since they are not at hand and are not expected to be. */
  away: string[];
  counts: Record<VerifyProblem['kind'], number>;
  /** How many of the files that the run needs from lower levels are damaged there. */
  inherited: number;
}

export interface VerifyOptions extends BackupContext {
  onVerifyProblem: (problem: VerifyProblem) => void;
}

export class Verification {
  private readonly results = new Map<Run, RunResult>();
  /** The names of each archive's damaged files, or `all`. */
  private readonly damaged = new Map<CatalogArchive, Set<string> | 'all'>();
  private readonly lockedRuns = new Set<Run>();
  private readonly catalog: Catalog;
  private readonly tape: string | undefined;
  /** For the instance that is being read. */
  private finder!: VolumeFinder;

  constructor(
    private readonly copy: string,
    private readonly instances: InstanceFinder,
    private readonly scanned: ScannedIndexes,
    private readonly scope: VerifyScope,
    private readonly reporter: Reporter,
    private readonly onVerifyProblem: VerifyOptions['onVerifyProblem'],
  ) {
    this.catalog = instances.catalog.copies.get(copy)!;
    this.tape = scope.tape;
  }

  async check(reading: Reading): Promise<RunResult[]> {
    const read = new Set<string>();
    for (const { run, archive, part } of stepsOf(reading)) {
      if (!(await this.reach(part ?? { ...partsOf(run)[0]!, copy: this.copy }, archive))) continue;
      await (part ? this.checkPart(part) : this.checkTapeIndex(run, archive));
      read.add(archive.label);
    }
    for (const [run, { parts }] of reading) {
      this.resultFor(run).wasRead = parts.every(({ archive }) => read.has(archive.label));
      this.checkCatalog(run);
      this.checkExported(run);
    }
    for (const run of this.damaged.size > 0 ? this.catalog.runs : []) this.countInherited(run);
    return this.catalog.runs.flatMap((run) => this.results.get(run) ?? []);
  }

  /** Chooses the drive for the part's archive, or for its run's index. Returns false if that is not to be read. */
  private async reach(part: Instance, archive: TapeArchive): Promise<boolean> {
    const { tape, copy, source } = this.scope;
    const volumes = this.volumesInScope(archive);
    if (volumes.length === 0) return false;
    try {
      const { finder, isAtHand } = await this.instances.choose([part], () => volumes);
      this.finder = finder;
      const isTwin = !ownArchivesOf(part.run).includes(archive);
      const mayBeAway =
        isTwin || !this.instances.drives.names.includes(this.copy) || (archive.exported === true && !source);
      const own = this.instances.drives.of(this.copy);
      if (!isAtHand && !mayBeAway && finder.drive !== own) {
        throw new TapeError('ERR_NO_TAPE', `its drive ${own.address} cannot be used`);
      }
      if (isAtHand || !mayBeAway || (tape ?? copy) !== undefined) return true;
      const result = this.resultFor(part.run);
      result.away = [...new Set([...result.away, ...volumes.map((volume) => volume.tape)])];
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      this.report('unchecked', part.run, undefined, error.reason);
    }
    return false;
  }

  private resultFor(run: Run): RunResult {
    const counts = { damaged: 0, unchecked: 0, note: 0 };
    const result = this.results.get(run) ?? { copy: this.copy, run, wasRead: false, away: [], counts, inherited: 0 };
    this.results.set(run, result);
    return result;
  }

  private report(kind: VerifyProblem['kind'], run: Run, name: string | undefined, reason: string): void {
    this.resultFor(run).counts[kind]++;
    this.onVerifyProblem({ kind, copy: this.copy, run, name, reason });
  }

  private volumesInScope({ volumes }: TapeArchive): Volume[] {
    return volumes.filter(({ tape }) => tape === (this.tape ?? tape));
  }

  private checkCatalog(run: Run): void {
    const missing = this.tape === undefined && this.instances.catalog.missingBaseOf(run);
    if (missing) this.report('damaged', run, undefined, `it builds on ${missing}, which is not in the catalog`);
    if (run.unfinished) this.report('note', run, undefined, 'it was interrupted, or its end is lost');
  }

  /** A damaged twin is not read again, and an intact one here does not make up for the set that is off site. */
  private checkExported(run: Run): void {
    if (this.tape !== undefined) return;
    const tapes = damagedExportOf(run, this.catalog);
    if (tapes.length === 0) return;
    const next = `run "tapewire copy ${this.copy} --fresh-tape --export"`;
    this.report('note', run, undefined, `the set that was exported on ${tapes.join(', ')} is damaged; ${next}`);
  }

  private async checkPart(part: Part): Promise<void> {
    const { run, archive } = part;
    const volumes = this.volumesInScope(archive);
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
    const isIntact = copied.length === 0 && this.problemCount(run) === problemsBefore;
    if (isIntact && volumes.length === archive.volumes.length) finder.findings.noteVerified(archive);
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
