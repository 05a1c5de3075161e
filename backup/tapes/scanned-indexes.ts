// An archive of format 1 has one checksum for all its files, and the catalog has no offsets for them. So that no file
// is restored unchecked, such an archive is read twice: first to check it and to make an index, then to restore.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Reporter } from '../../archive/reporter.js';
import type { TapeError } from '../../shared/system/errors.js';
import { writingCatalog } from '../records/catalog-errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { SortedLookup, type Entry } from '../records/entries.js';
import { readLines } from '../records/line-file.js';
import type { CatalogArchive, Part } from '../records/run.js';
import { placeOf } from '../records/instances.js';
import type { InstanceFinder } from './instance-finder.js';
import { scanArchive, type Scan } from './scan.js';
import type { VolumeFinder } from './volume-finder.js';
import { formatOf } from '../formats/format.js';

/** Indexes that last as long as one job. */
export class ScannedIndexes {
  private folder: string | undefined;
  private readonly scans = new Map<CatalogArchive, Scan & { path: string }>();

  constructor(private readonly catalog: Catalog) {}

  async scan({ run, archive, number }: Part, finder: VolumeFinder, reporter: Reporter): Promise<Scan> {
    this.folder ??= writingCatalog(tmpdir(), () => mkdtempSync(join(tmpdir(), 'tapewire-index-')));
    const path = join(this.folder, `${run.id}-${number}`);
    const scan = await scanArchive(finder, archive, { index: path, frames: `${path}.frames` }, reporter);
    if (scan.fields.doubt && !scan.refusal) finder.noteDamage(archive, archive.volumes);
    // Only this job's copy of the catalog learns the layouts.
    for (const [index, volume] of archive.volumes.entries()) volume.layout = scan.volumes[index]?.layout;
    this.scans.set(archive, { ...scan, path });
    return scan;
  }

  /** Returns whether any of the archives had to be scanned. */
  async scanWhereNeeded(parts: Part[], instances: InstanceFinder, reporter: Reporter): Promise<boolean> {
    const unindexed = parts.filter(({ archive }) => formatOf(archive).needsScan(archive));
    for (const part of unindexed) {
      reporter.noticeOnce(`"${part.archive.label}" is of format 1, so it is checked whole before it is restored`);
      await this.scanBestInstance(part, instances, reporter);
    }
    return unindexed.length > 0;
  }

  /** Whether the archive is damaged, and nothing shows which of its files are right. */
  isUntrusted(archive: CatalogArchive): boolean {
    return (this.scans.get(archive)?.fields ?? archive).doubt === 'untrusted';
  }

  refusalFor(archive: CatalogArchive): TapeError | undefined {
    return this.scans.get(archive)?.refusal;
  }

  /** Yields the catalog's entries, with what a scan has added. Only the catalog knows what was excluded or inexact. */
  *entriesOf(part: Part, texts?: string[]): Generator<Entry, undefined> {
    const scan = this.scans.get(part.archive);
    const scanned = scan?.fields.index && new SortedLookup(readLines<Entry>(scan.path, scan.fields.index));
    for (const entry of this.catalog.entriesOf(part, texts)) {
      const found = scanned?.find(entry.name);
      const isSame = found?.standing === entry.standing;
      // A damaged header must not give a folder its owner or its mode.
      const isUsable = isSame && !(found.facts && scan?.fields.doubt);
      yield isUsable ? { ...found, ...entry } : entry;
    }
  }

  discard(): void {
    if (this.folder !== undefined) rmSync(this.folder, { recursive: true, force: true });
  }

  /** Tries the instances until one is whole. The last that was scanned becomes the archive's only one, for this job. */
  private async scanBestInstance(part: Part, instances: InstanceFinder, reporter: Reporter): Promise<void> {
    let left = instances.of(part).map((instance) => ({ ...instance, archive: { ...instance.archive } }));
    for (;;) {
      const { instance, finder } = await instances.choose(left, ({ volumes }) => volumes);
      Object.assign(part.archive, placeOf(instance.archive));
      const { fields } = await this.scan(part, finder, reporter);
      left = left.filter((other) => other !== instance);
      if (!fields.doubt || left.length === 0) return;
    }
  }
}
