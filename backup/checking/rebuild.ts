// Rebuilds the catalog from tapes, which may come in any order. It reads labels and indexes, and data only where a run
// has no usable index.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { Catalog } from '../catalog/catalog.js';
import { basesOf, type DropCause, type Run } from '../records/run.js';
import { INDEX_PART } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { readingDrive, type BackupContext } from '../tapes/own-drive.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { ownSightings } from './own-sightings.js';
import { recoverFromData, recoverFromManifest, volumesOf, type Recovery } from './recover-run.js';
import { Survey, type Sighting } from './survey.js';
import { unpackIndex } from './tape-index.js';

interface Rebuilt {
  added: Run[];
  /** What the tapes once had and the catalog lacks, in words. */
  losses: string[];
  /** The runs of which only a start was found. They may never have been committed. */
  unfinished: string[];
  /** Which of the changer's tapes were not read, in words. */
  gap?: string | undefined;
}

type RunSightings = [Sighting, ...Sighting[]];

/** Groups the labels by run, the lowest id first. */
function groupByRun(sightings: Sighting[]): RunSightings[] {
  const byRun = new Map<string, RunSightings>();
  for (const sighting of sightings) {
    const group = byRun.get(sighting.run);
    if (group) group.push(sighting);
    else byRun.set(sighting.run, [sighting]);
  }
  return [...byRun.values()].sort(([a], [b]) => (a.run < b.run ? -1 : 1));
}

/** Another tape may complete a run that an earlier rebuild could add only in part. */
function isWorthReading(known: Run | undefined): boolean {
  return known === undefined || known.unfinished === true;
}

class Rebuild {
  readonly result: Rebuilt = { added: [], losses: [], unfinished: [] };
  private readonly recovery: Recovery;

  constructor(tools: Omit<Recovery, 'onLoss'>) {
    this.recovery = { ...tools, onLoss: (text) => this.result.losses.push(text) };
  }

  async addRuns(): Promise<void> {
    const { catalog, survey } = this.recovery;
    const withoutIndex: RunSightings[] = [];
    // The latest first, since a run says which earlier ones had been dropped.
    for (const sightings of groupByRun(survey.sightings).reverse()) {
      const [{ run: id }] = sightings;
      if (!isWorthReading(catalog.find(id))) continue;
      if (this.dropCauseOf(id) === 'overwritten') await this.leaveOut(sightings, 'overwritten');
      else if (!(await this.addFromIndex(id, sightings))) withoutIndex.unshift(sightings);
    }
    this.result.added.reverse();
    for (const sightings of withoutIndex) await this.addFromData(sightings);
    await this.orderByPlace();
    catalog.dropSpentSnapshots();
    this.noteOtherLosses();
  }

  private async addFromIndex(id: string, sightings: Sighting[]): Promise<boolean> {
    const { catalog } = this.recovery;
    const indexVolumes = volumesOf(INDEX_PART, sightings);
    if (indexVolumes.length === 0) return false;
    await this.beginDraft(id);
    const run = await unpackIndex(id, indexVolumes, catalog);
    if (!run) return false;
    await recoverFromManifest(run, sightings, this.recovery);
    await this.add(run);
    return true;
  }

  private async addFromData(sightings: RunSightings): Promise<void> {
    const { catalog, reporter } = this.recovery;
    const [first] = sightings;
    const known = catalog.find(first.run);
    const hasIndexLabel = sightings.some(({ part }) => part === INDEX_PART);
    if (!hasIndexLabel && this.neverCounted(sightings)) {
      reporter.notice(`the backup ${first.run} was interrupted and never counted, so it is left out`);
      return this.leaveOut(sightings, 'interrupted');
    }
    const volumesKnown = known?.archives.flatMap(({ volumes }) => volumes).length ?? 0;
    if (volumesKnown >= sightings.length) return;
    reporter.notice(`the backup ${first.run} has no usable index on these tapes, so its data is read`);
    await this.beginDraft(first.run);
    const run = await recoverFromData(first, sightings, this.recovery);
    if (run) await this.add(run);
    else catalog.discardDraft(first.run);
    if (run && !run.unfinished) return;
    // Only a run that has stored all its archives begins an index, and only a committed run is built on.
    const hasCounted = hasIndexLabel || catalog.runs.some(({ base, previous }) => [base, previous].includes(first.run));
    if (hasCounted) this.result.losses.push(`the backup ${first.run} is incomplete: a tape is missing or damaged`);
    else this.result.unfinished.push(first.run);
  }

  /**
   * A later run names the last run committed before it. If that is earlier than this run, this one was never committed.
   */
  private neverCounted(sightings: RunSightings): boolean {
    const { catalog, survey } = this.recovery;
    const [{ run: id }] = sightings;
    if (this.dropCauseOf(id) === 'interrupted') return true;
    return catalog.runs.some(({ id: later, previous }) => {
      if (previous === undefined || previous === id) return false;
      return liesBefore(previous, id, survey.sightings) && liesBefore(id, later, survey.sightings);
    });
  }

  private dropCauseOf(id: string): DropCause | undefined {
    const { catalog } = this.recovery;
    return catalog.dropped.find(id)?.cause ?? catalog.runs.findLast(({ dropped }) => dropped?.[id])?.dropped?.[id];
  }

  /** Notes the run as dropped, which lets a later run recycle its tapes. */
  private async leaveOut(sightings: RunSightings, cause: DropCause): Promise<void> {
    const { dropped } = this.recovery.catalog;
    const [{ run: id }] = sightings;
    const earlier = dropped.find(id);
    const tapes = new Set([...(earlier?.tapes ?? []), ...sightings.map(({ tape }) => tape)]);
    await dropped.note({ ...earlier, id, cause, tapes: [...tapes] });
  }

  private async beginDraft(id: string): Promise<void> {
    const { catalog } = this.recovery;
    if (catalog.find(id)) await catalog.forget(id);
    catalog.discardDraft(id);
    catalog.beginDraft(id);
  }

  private async add(run: Run): Promise<void> {
    await this.recovery.catalog.save(run);
    this.result.added.push(run);
  }

  /**
   * Corrects the order of runs by their positions on tape. A wrong clock, or a lost catalog, may have misordered them.
   */
  private async orderByPlace(): Promise<void> {
    const { catalog, survey } = this.recovery;
    const known = survey.sightings.filter(({ run }) => catalog.find(run));
    // Each pass puts at least one more tape right.
    for (let round = 0; round < survey.tapes.length; round++) {
      for (const [index, { run: id, tape }] of known.entries()) {
        const before = known[index - 1];
        const earlier = before?.tape === tape ? catalog.find(before.run) : undefined;
        const run = catalog.find(id);
        if (!run || !earlier || earlier === run || earlier.order < run.order) continue;
        run.order = earlier.order + 1;
        await catalog.save(run);
      }
    }
  }

  private noteOtherLosses(): void {
    const { catalog, survey, onLoss } = this.recovery;
    for (const fault of survey.faults) onLoss(fault);
    for (const run of this.result.added) {
      const base = basesOf(run).find((id) => !catalog.find(id));
      if (base) onLoss(`the backup ${run.id} builds on ${base}, which is on none of these tapes`);
    }
  }
}

/** Whether one run was made before another: by their positions if they share a tape, and else by their dates. */
function liesBefore(first: string, second: string, sightings: Sighting[]): boolean {
  for (const [index, { run, tape }] of sightings.entries()) {
    const other = run === first ? sightings.findIndex((next) => next.run === second && next.tape === tape) : -1;
    if (other >= 0) return index < other;
  }
  return first < second;
}

function gapIn({ unread }: Survey, { changer }: Drive): string | undefined {
  if (unread.size > 0) return `these tapes of the changer were NOT read: ${[...unread].join(', ')}`;
  return changer.failure && 'the changer could not list its tapes, so they were NOT read';
}

async function rebuildFrom(drive: Drive, plan: Plan, catalog: Catalog, context: BackupContext): Promise<Rebuilt> {
  const reporter = new Reporter('rebuild', plan.tape, context);
  const spool = join(catalog.folder, 'rebuilding');
  const survey = new Survey(plan, spool, (id) => isWorthReading(catalog.find(id)), drive, reporter);
  const finder = new VolumeFinder(drive, catalog, context);
  try {
    await survey.readTapes();
    const gap = gapIn(survey, drive);
    survey.sightings = ownSightings(survey.sightings, plan, catalog, (text) => reporter.notice(text));
    const rebuild = new Rebuild({ catalog, survey, finder, reporter });
    await rebuild.addRuns();
    await finder.findings.noteIn(catalog);
    return { ...rebuild.result, gap };
  } catch (error) {
    throw reporter.explain(error);
  } finally {
    await finder.reportHealth();
    rmSync(spool, { recursive: true, force: true });
  }
}

/** Adds the runs that the catalog lacks, and removes none. */
export function rebuildCatalog(plan: Plan, context: BackupContext): Promise<Rebuilt> {
  return readingDrive(plan, context, (drive) =>
    Catalog.change(plan.catalog, (catalog) => rebuildFrom(drive, plan, catalog, context)),
  );
}
