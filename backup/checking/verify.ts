// Reads tapes against the catalog, names each hurt file and run, and notes the harm so that no level builds on it.
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { Catalog } from '../catalog/catalog.js';
import { ChainWalk, levelsFrom, levelsOf } from '../catalog/chain-walk.js';
import { chooseRun, requireRuns, runsOnTape, type Moment } from '../catalog/choose-run.js';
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
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import type { Plan } from '../plan/plan.js';
import { partsToRestore } from '../restoring/host-choice.js';
import { costsOnlyMember, isOutOfReach } from '../tapes/archive-reader.js';
import { readingDrive, type BackupContext } from '../tapes/own-drive.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { faultyMembers, isVolumeIntact } from './archive-check.js';

export interface VerifyScope {
  /** The backup of that time and all that it builds on. By default it is the latest. */
  at?: Moment | undefined;
  /** All that is on the tape of this name. */
  tape?: string | undefined;
  all?: boolean | undefined;
}

/** `hurt` costs a file, `unchecked` is a file on a tape that was not given, and `blemish` is damage that costs none. */
export interface Fault {
  kind: 'hurt' | 'unchecked' | 'blemish';
  run: Run;
  /** Undefined when no single name can be given. */
  name: string | undefined;
  reason: string;
}

export interface RunVerdict {
  run: Run;
  /** Whether its own archives were read. If not, it is named for what it needs from those that were. */
  wasRead: boolean;
  counts: Record<Fault['kind'], number>;
  /** How many of the files that it takes from lower levels are hurt there. */
  inherited: number;
}

export interface VerifyOptions extends BackupContext {
  onFault: (fault: Fault) => void;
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
  private readonly verdicts = new Map<Run, RunVerdict>();
  /** The names that each archive has lost, or `all`. */
  private readonly hurt = new Map<CatalogArchive, Set<string> | 'all'>();

  constructor(
    private readonly catalog: Catalog,
    private readonly finder: VolumeFinder,
    private readonly scanned: ScannedIndexes,
    private readonly tape: string | undefined,
    private readonly reporter: Reporter,
    private readonly onFault: VerifyOptions['onFault'],
  ) {}

  async check(reading: Reading): Promise<RunVerdict[]> {
    for (const [run, archives] of reading) {
      this.verdictOn(run).wasRead = true;
      for (const part of partsOf(run)) if (archives.includes(part.archive)) await this.checkPart(part);
      if (run.tapeIndex && archives.includes(run.tapeIndex)) await this.checkTapeIndex(run, run.tapeIndex);
      this.checkCatalog(run);
    }
    for (const run of this.hurt.size > 0 ? this.catalog.runs : []) this.countInherited(run);
    return this.catalog.runs.flatMap((run) => this.verdicts.get(run) ?? []);
  }

  private verdictOn(run: Run): RunVerdict {
    const counts = { hurt: 0, unchecked: 0, blemish: 0 };
    const verdict = this.verdicts.get(run) ?? { run, wasRead: false, counts, inherited: 0 };
    this.verdicts.set(run, verdict);
    return verdict;
  }

  private report(kind: Fault['kind'], run: Run, name: string | undefined, reason: string): void {
    this.verdictOn(run).counts[kind]++;
    this.onFault({ kind, run, name, reason });
  }

  private volumesInScope({ volumes }: TapeArchive): Volume[] {
    return volumes.filter(({ tape }) => tape === (this.tape ?? tape));
  }

  private checkCatalog(run: Run): void {
    const missing = this.tape === undefined && this.catalog.missingBaseOf(run);
    if (missing) this.report('hurt', run, undefined, `it builds on ${missing}, which is not in the catalog`);
    if (run.unfinished) this.report('blemish', run, undefined, 'it was interrupted, or its end is lost');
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
    const faultsBefore = this.faultCount(run);
    const { finder } = this;
    const damageBefore = finder.damageCount;
    if (formatOf(archive).needsScan(archive)) await this.checkWhole(part);
    else await this.checkIndexed(part, volumes);
    if (finder.damageCount > damageBefore && this.faultCount(run) === faultsBefore) {
      this.report('blemish', run, undefined, `a label or padding is damaged on ${finder.placesOf(volumes)}`);
    }
    const copied = volumes.filter((volume) => finder.copies.has(volume));
    if (copied.length === 0) return;
    const tapes = [...new Set(copied.map(({ tape }) => tape))].join(', ');
    this.report(
      'blemish',
      run,
      undefined,
      `${tapes} was not to be had, so a copy was read, on ${finder.placesOf(copied)}`,
    );
  }

  private faultCount(run: Run): number {
    const { hurt, unchecked, blemish } = this.verdictOn(run).counts;
    return hurt + unchecked + blemish;
  }

  private async checkIndexed(part: Part, volumes: Volume[]): Promise<void> {
    const { run, archive } = part;
    if (archive.doubt) {
      this.report('hurt', run, undefined, `"${archive.label}" was already damaged when it was indexed`);
    }
    // A file that goes on on another tape can be checked only with that one, so first the volumes are tried alone.
    const isPartOnly = volumes.length < archive.volumes.length;
    if (isPartOnly && (await this.faultOfVolumes(archive, volumes)) === undefined) return;
    const hurtNames = new Set<string>();
    const uncheckedNames = new Set<string>();
    const entries = this.catalog.entriesOf(part);
    for await (const { entry, error } of faultyMembers(this.finder, archive, entries, {
      volumes,
      reporter: this.reporter,
    })) {
      if (entry.standing !== 'F') {
        if (error.code === 'ERR_HURT') {
          this.report('blemish', run, entry.name, `${error.reason}; the catalog has a copy`);
        }
      } else if (isOutOfReach(error)) {
        this.report('unchecked', run, entry.name, error.reason);
        uncheckedNames.add(entry.name);
      } else {
        this.report('hurt', run, entry.name, error.reason);
        hurtNames.add(entry.name);
      }
    }
    this.addLinks(part, uncheckedNames, 'unchecked');
    this.addLinks(part, hurtNames, 'hurt');
    if (hurtNames.size > 0) this.hurt.set(archive, hurtNames);
  }

  /** A hard link shares its file's fate. */
  private addLinks(part: Part, names: Set<string>, kind: 'hurt' | 'unchecked'): void {
    if (names.size === 0) return;
    for (const { name, target } of this.catalog.entriesOf(part)) {
      if (target === undefined || !names.has(target)) continue;
      this.report(kind, part.run, name, `it is a hard link to ${target}`);
      names.add(name);
    }
  }

  private async checkWhole(part: Part): Promise<void> {
    const { run, archive } = part;
    const { facts, refusal } = await this.scanned.scan(part, this.finder, this.reporter);
    if (!facts.doubt) return;
    if (refusal && isOutOfReach(refusal)) return this.report('unchecked', run, undefined, refusal.reason);
    const why =
      refusal?.reason ?? `the checksum of "${archive.label}" is wrong, and its format cannot tell for which file`;
    this.report('hurt', run, undefined, `${archive.folder ?? 'the single files'}: ${why}`);
    this.hurt.set(archive, 'all');
  }

  private async checkTapeIndex(run: Run, index: TapeArchive): Promise<void> {
    const fault = await this.faultOfVolumes(index, this.volumesInScope(index));
    if (fault) this.report('blemish', run, undefined, `its index, which only a rebuild needs, was not read: ${fault}`);
  }

  private async faultOfVolumes(archive: TapeArchive, volumes: Volume[]): Promise<string | undefined> {
    for (const volume of volumes) {
      try {
        if (await isVolumeIntact(this.finder, archive, volume, this.reporter)) continue;
        return `it is damaged on ${this.finder.noteDamage(archive, [volume])}`;
      } catch (error) {
        if (!costsOnlyMember(error)) throw error;
        return error.reason;
      }
    }
    return undefined;
  }

  private countInherited(run: Run): void {
    for (const levels of levelsOf(run, this.catalog)) {
      const [latest, ...lower] = levels.parts;
      if (!lower.some(({ archive }) => this.hurt.has(archive))) continue;
      if (levels.parts.some((part) => this.catalog.damagedIndexOf(part))) continue;
      const walk = new ChainWalk(levels, (part) => this.catalog.entriesOf(part));
      for (const entry of this.catalog.entriesOf(latest)) {
        const held = entry.standing === 'N' || entry.standing === 'M' ? walk.resolve(entry).held : undefined;
        const names = held && this.hurt.get(held.part.archive);
        if (names === 'all' || names?.has(entry.name)) this.verdictOn(run).inherited++;
      }
    }
  }
}

async function verifyOn(
  drive: Drive,
  catalog: Catalog,
  scope: VerifyScope,
  options: VerifyOptions,
): Promise<RunVerdict[]> {
  const reading = readingFor(catalog, scope);
  options.onTotal?.(bytesInScope(reading, scope));
  const reporter = new Reporter('verify', drive.address, options);
  const finder = new VolumeFinder(drive, catalog, options, true);
  const scanned = new ScannedIndexes(catalog);
  try {
    return await new Verification(catalog, finder, scanned, scope.tape, reporter, options.onFault).check(reading);
  } catch (error) {
    throw reporter.explain(error);
  } finally {
    scanned.discard();
    await finder.findings.save(catalog.folder, options.onNotice);
    await finder.reportHealth();
  }
}

/** Gives a verdict on each run that was read, and on each other that needs a hurt file. */
export function verifyBackups(plan: Plan, scope: VerifyScope, options: VerifyOptions): Promise<RunVerdict[]> {
  // The catalog is read only then, since a backup that had its turn first may have recycled a tape.
  return readingDrive(plan, options, (drive) => verifyOn(drive, new Catalog(plan.catalog), scope, options));
}
