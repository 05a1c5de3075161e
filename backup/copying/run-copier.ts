// Writes one run to the tapes of a copy: its archives as they are, under new labels, and then an index of its own.
import { constants } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { recordSizeOf } from '../../archive/storing/write-options.js';
import { BLOCK } from '../../archive/tar/block.js';
import { encodeVolumeHeader, markAsOurs, volumeLabel } from '../../archive/tar/volume-header.js';
import { PassingMembers } from '../../archive/volumes/passing-members.js';
import { VolumeWriter } from '../../archive/volumes/volume-writer.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { syncPath } from '../../shared/system/durable-file.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { noteInnerRanges } from '../frames/frame-table.js';
import { copyId } from '../names/copy-names.js';
import { INDEX_PART, parseLabel, type ArchiveLabel } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { unwritableCatalog } from '../records/catalog-errors.js';
import { placeOf } from '../records/instances.js';
import type { CatalogArchive, Run, TapeArchive } from '../records/run.js';
import { TapePool } from '../rotation/pool.js';
import { setFailedTapeAside } from '../storing/failed-tape.js';
import { PartWriter } from '../storing/part-writer.js';
import { writeRunIndex } from '../storing/run-index.js';
import { RunTapes } from '../storing/run-tapes.js';
import type { BackupContext } from '../tapes/own-drive.js';
import type { Source } from './run-sources.js';

export interface CopyTarget {
  /** The copy's own plan. */
  plan: Plan;
  name: string;
  drive: Drive;
  catalog: Catalog;
  /** The copy's runs that must not be recycled, whatever its `keep` says. */
  spared: Run[];
  startsSet: boolean;
  /** The tapes that have failed during this job. */
  refusals: Map<string, string>;
  /** Called with what the drive says of itself once the run is written. */
  onHealth: (health: DriveHealth) => void;
}

function labelOf({ label }: TapeArchive): ArchiveLabel {
  return parseLabel(volumeLabel(label, 1))!;
}

/** A rebuild from data does not learn the recipients, and an index must never go to the tape in clear for that. */
function recipientsOf({ recipients }: Run, { encryptTo }: Plan): string[] | undefined {
  if (recipients?.length !== 0) return recipients;
  if (encryptTo) return encryptTo;
  throw new TapeError('ERR_KEY', 'it is encrypted, and the plan has no encrypt-to for the index of the copy');
}

export class RunCopier {
  private readonly tapes: RunTapes;
  private readonly encryptTo: string[] | undefined;

  constructor(
    private readonly run: Run,
    private readonly target: CopyTarget,
    private readonly context: BackupContext,
  ) {
    const { plan, name, refusals } = target;
    const resources = { ...target, chain: [], target: undefined, copyId: copyId(name, Date.now()) };
    const pool = new TapePool(plan, { ...resources, refusals: new Map(refusals) }, context);
    this.tapes = new RunTapes(run.id, { ...resources, pool }, context);
    this.encryptTo = recipientsOf(run, plan);
  }

  /** Returns the run as the copy has it, once that has been found again on the tape, or undefined to try again. */
  async write(sources: Source[]): Promise<Run | undefined> {
    const { tapes, target } = this;
    const ofOtherCopy = { dropped: undefined, expired: undefined, spoiledTapes: undefined, tapeIndex: undefined };
    const copied: Run = { ...this.run, ...ofOtherCopy, ownTapeGone: undefined, archives: [] };
    try {
      for (const source of sources) copied.archives.push(await this.writeArchive(source));
      await this.writeIndex(copied, sources);
      await tapes.confirm();
      target.onHealth(tapes.health.latest);
      return copied;
    } catch (error) {
      if (hasCode(error, 'EIO', 'ERR_VERIFY')) await tapes.reportHealth();
      await target.drive.leave();
      await setFailedTapeAside(error, tapes.last, target);
      return undefined;
    }
  }

  private async writeArchive(source: Source): Promise<CatalogArchive> {
    const { instance, finder, unmended } = source;
    // No level builds on a copy, so it needs no snapshot.
    const archive = { ...instance.archive, snapshot: undefined };
    const written = await this.writeVolumes(source);
    if (archive.framing) noteInnerRanges(written.volumes, archive.framing, finder.catalog.fileOf(instance, 'frames'));
    return { ...archive, ...placeOf(written), ...(unmended > 0 && { damaged: true, copiedDamage: true }) };
  }

  private async writeVolumes({ instance, start, bytes }: Source): Promise<TapeArchive> {
    const { tapes, context } = this;
    const { tape, blockingFactor, verify } = this.target.plan;
    const format = start === BLOCK ? 'gnu' : 'pax';
    const label = encodeVolumeHeader({ label: volumeLabel(instance.archive.label, 1) }, format);
    if (label.length !== start) {
      throw new TapeError('ERR_CATALOG', `the index of "${instance.archive.label}" does not fit its label`);
    }
    markAsOurs(label);
    const source = bytes();
    const members = new PassingMembers(source, start, format);
    const { archive, options } = tapes.writing(labelOf(instance.archive));
    const reporter = new Reporter('copy', tape, context);
    const spanBefore = (offset: number): ReturnType<PassingMembers['spanBefore']> => members.spanBefore(offset);
    let volumes: VolumeWriter | undefined;
    try {
      // No tape is recycled for a source that cannot be had.
      await members.prime();
      volumes = await VolumeWriter.open(
        tape,
        { ...context, ...options, format, recordSize: recordSizeOf(blockingFactor), verify, spanBefore },
        reporter,
      );
      for (let next: Buffer | undefined = label; next; next = await members.next(volumes.confirmed)) {
        await volumes.write(next);
      }
      await volumes.finish();
      return archive;
    } catch (error) {
      await volumes?.abandon();
      throw reporter.withContext(error);
    } finally {
      await source.return(undefined).catch(() => undefined);
    }
  }

  private async writeIndex(copied: Run, sources: Source[]): Promise<void> {
    const { tapes, context, encryptTo } = this;
    const { plan, catalog } = this.target;
    for (const [index, { instance, finder }] of sources.entries()) {
      const part = { run: copied, archive: instance.archive, number: index + 1 };
      // The copy may have these files already, for an earlier instance.
      if (!catalog.damagedIndexOf(part)) continue;
      for (const kind of instance.archive.framing ? (['index', 'frames'] as const) : (['index'] as const)) {
        await copyDurably(finder.catalog.fileOf(instance, kind), catalog.fileOf(part, kind));
      }
    }
    const label = { ...labelOf(copied.archives[0]!), part: INDEX_PART, base: copied.base };
    const reporter = new Reporter('copy', plan.tape, { signal: context.signal });
    await writeRunIndex(
      copied,
      catalog,
      tapes,
      new PartWriter({ ...plan, encryptTo }, tapes, label, reporter, context),
    );
  }
}

async function copyDurably(from: string, to: string): Promise<void> {
  try {
    await copyFile(from, to, constants.COPYFILE_FICLONE);
    await syncPath(to);
  } catch (error) {
    throw unwritableCatalog(to, error);
  }
}
