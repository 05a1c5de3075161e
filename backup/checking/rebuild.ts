// Rebuilds the catalog from tapes, which may come in any order. It reads labels and indexes, and data only where a run
// has no usable index.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Drive } from '../../archive/drive/drive.js';
import { Reporter } from '../../archive/reporter.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { KEY_ADVICE } from '../keys/keyring.js';
import { Catalog } from '../catalog/catalog.js';
import { basesOf, type DropCause, type Run } from '../records/run.js';
import { INDEX_PART } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { readingDrive, type BackupContext } from '../tapes/own-drive.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { ownLabels } from './own-labels.js';
import { recoverFromData, recoverFromManifest, volumesOf, type Recovery } from './recover-run.js';
import { Inventory, type FoundLabel } from './inventory.js';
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

type RunLabels = [FoundLabel, ...FoundLabel[]];

/** Groups the labels by run, the lowest id first. */
function groupByRun(labels: FoundLabel[]): RunLabels[] {
  const byRun = new Map<string, RunLabels>();
  for (const found of labels) {
    const group = byRun.get(found.run);
    if (group) group.push(found);
    else byRun.set(found.run, [found]);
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
    const { catalog, inventory } = this.recovery;
    const withoutIndex: RunLabels[] = [];
    // The latest first, since a run says which earlier ones had been dropped.
    for (const labels of groupByRun(inventory.labels).reverse()) {
      const [{ run: id }] = labels;
      if (!isWorthReading(catalog.find(id))) continue;
      if (this.dropCauseOf(id) === 'overwritten') await this.leaveOut(labels, 'overwritten');
      else {
        await this.unlessLocked(id, async () => {
          if (!(await this.addFromIndex(id, labels))) withoutIndex.unshift(labels);
        });
      }
    }
    this.result.added.reverse();
    for (const labels of withoutIndex) await this.unlessLocked(labels[0].run, () => this.addFromData(labels));
    await this.leaveOutForgeries();
    await this.orderByPosition();
    catalog.dropSpentSnapshots();
    this.noteOtherLosses();
  }

  /** A run that no key opens is not damaged, and a later rebuild with its key can add it. */
  private async unlessLocked(id: string, add: () => Promise<void>): Promise<void> {
    try {
      await add();
    } catch (error) {
      if (!hasCode(error, 'ERR_KEY')) throw error;
      const { catalog } = this.recovery;
      catalog.discardDraft(id);
      if (!catalog.find(id) && !this.dropCauseOf(id)) await catalog.locked.note(id);
      this.result.losses.push(`${id} is left out, since a rebuild needs the private key: ${reasonOf(error)}`);
    }
  }

  private async addFromIndex(id: string, labels: FoundLabel[]): Promise<boolean> {
    const { catalog, finder } = this.recovery;
    const indexVolumes = volumesOf(INDEX_PART, labels);
    if (indexVolumes.length === 0) return false;
    await this.beginDraft(id);
    const run = await unpackIndex(id, indexVolumes, catalog, finder.context.keyring);
    if (!run) return false;
    await recoverFromManifest(run, labels, this.recovery);
    await this.add(run);
    return true;
  }

  private async addFromData(labels: RunLabels): Promise<void> {
    const { catalog, reporter } = this.recovery;
    const [first] = labels;
    const known = catalog.find(first.run);
    const hasIndexLabel = labels.some(({ part }) => part === INDEX_PART);
    if (!hasIndexLabel && this.wasNeverCommitted(labels)) {
      reporter.noticeOnce(`the backup ${first.run} was interrupted and never counted, so it is left out`);
      return this.leaveOut(labels, 'interrupted');
    }
    const volumesKnown = known?.archives.flatMap(({ volumes }) => volumes).length ?? 0;
    if (volumesKnown >= labels.length) return;
    reporter.noticeOnce(`the backup ${first.run} has no usable index on these tapes, so its data is read`);
    await this.beginDraft(first.run);
    const run = await recoverFromData(first, labels, this.recovery);
    if (run) await this.add(run);
    else catalog.discardDraft(first.run);
    if (run && !run.unfinished) return;
    // Only a run that has stored all its archives begins an index, and only a committed run is built on.
    const wasCommitted =
      hasIndexLabel || catalog.runs.some(({ base, previous }) => [base, previous].includes(first.run));
    if (wasCommitted) this.result.losses.push(`the backup ${first.run} is incomplete: a tape is missing or damaged`);
    else this.result.unfinished.push(first.run);
  }

  /** A later run names the last run committed before it. If that precedes this run, this run was never committed. */
  private wasNeverCommitted(labels: RunLabels): boolean {
    const { catalog, inventory } = this.recovery;
    const [{ run: id }] = labels;
    if (this.dropCauseOf(id) === 'interrupted') return true;
    return catalog.runs.some(({ id: later, previous }) => {
      if (previous === undefined || previous === id) return false;
      return liesBefore(previous, id, inventory.labels) && liesBefore(id, later, inventory.labels);
    });
  }

  private dropCauseOf(id: string): DropCause | undefined {
    const { catalog } = this.recovery;
    return catalog.dropped.find(id)?.cause ?? catalog.runs.findLast(({ dropped }) => dropped?.[id])?.dropped?.[id];
  }

  /** Notes the run as dropped, which lets a later run recycle its tapes. */
  private async leaveOut(labels: RunLabels, cause: DropCause): Promise<void> {
    const { dropped, locked } = this.recovery.catalog;
    const [{ run: id }] = labels;
    const earlier = dropped.find(id);
    const tapes = new Set([...(earlier?.tapes ?? []), ...labels.map(({ tape }) => tape)]);
    await dropped.note({ ...earlier, id, cause, tapes: [...tapes] });
    locked.remove(id);
  }

  private async beginDraft(id: string): Promise<void> {
    const { catalog, finder } = this.recovery;
    const known = catalog.find(id);
    // What the catalog has of a run is given up only if the key can bring it back.
    const header = known?.archives.find(({ framing }) => framing?.ageHeader)?.framing?.ageHeader;
    if (header) await finder.context.keyring.cipherFor(Buffer.from(header, 'base64'));
    if (known) await catalog.forget(id);
    catalog.discardDraft(id);
    catalog.beginDraft(id);
  }

  private async add(run: Run): Promise<void> {
    const { catalog } = this.recovery;
    await catalog.save(run);
    catalog.locked.remove(run.id);
    this.result.added.push(run);
  }

  /** Anybody can write an archive in clear under a label of ours, and no encrypted backup has or builds on one. */
  private async leaveOutForgeries(): Promise<void> {
    const { catalog, onLoss } = this.recovery;
    const mustBeEncrypted = new Set(catalog.runs.flatMap((run) => (run.recipients ? [run.id, ...basesOf(run)] : [])));
    for (const { id, archives } of this.result.added) {
      if (!mustBeEncrypted.has(id) || archives.every(({ framing }) => framing?.ageHeader)) continue;
      await catalog.forget(id);
      onLoss(`the backup ${id} is left out: it was encrypted, and what is now under its label is not`);
    }
    this.result.added = this.result.added.filter(({ id }) => catalog.find(id));
  }

  /** Corrects the order of runs by their positions on tape. A wrong clock or a lost catalog may misorder them. */
  private async orderByPosition(): Promise<void> {
    const { catalog, inventory } = this.recovery;
    const known = inventory.labels.filter(({ run }) => catalog.find(run));
    // Each pass puts at least one more tape right.
    for (let round = 0; round < inventory.tapes.length; round++) {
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
    const { catalog, inventory, onLoss } = this.recovery;
    for (const error of inventory.errors) onLoss(error);
    for (const run of this.result.added) {
      const base = basesOf(run).find((id) => !catalog.find(id));
      if (base) onLoss(`the backup ${run.id} builds on ${base}, which is on none of these tapes`);
    }
  }
}

/** Whether one run was made before another: by their positions if they share a tape, and else by their dates. */
function liesBefore(first: string, second: string, labels: FoundLabel[]): boolean {
  for (const [index, { run, tape }] of labels.entries()) {
    const other = run === first ? labels.findIndex((next) => next.run === second && next.tape === tape) : -1;
    if (other >= 0) return index < other;
  }
  return first < second;
}

function describeUnreadTapes({ unread }: Inventory, { changer }: Drive): string | undefined {
  if (unread.size > 0) return `these tapes of the changer were NOT read: ${[...unread].join(', ')}`;
  return changer.failure && 'the changer could not list its tapes, so they were NOT read';
}

/** A backup in clear may be older than the key, or a forgery. Only the user can tell. */
function warnOfRunsInClear(added: Run[], reporter: Reporter): void {
  const ids = added.filter(({ recipients }) => !recipients).map(({ id }) => id);
  if (ids.length === 0) return;
  reporter.noticeOnce(`warning: these backups are not encrypted, so the key proves nothing of them: ${ids.join(', ')}`);
}

async function rebuildFrom(drive: Drive, plan: Plan, catalog: Catalog, context: BackupContext): Promise<Rebuilt> {
  const reporter = new Reporter('rebuild', plan.tape, context);
  const spool = join(catalog.folder, 'rebuilding');
  const inventory = new Inventory(plan, spool, (id) => isWorthReading(catalog.find(id)), drive, reporter);
  const finder = new VolumeFinder(drive, catalog, context);
  try {
    await inventory.readTapes();
    const gap = describeUnreadTapes(inventory, drive);
    inventory.labels = ownLabels(inventory.labels, plan, catalog, (text) => reporter.noticeOnce(text));
    const rebuild = new Rebuild({ catalog, inventory, finder, reporter });
    await rebuild.addRuns();
    if (context.keyring.file !== undefined) warnOfRunsInClear(rebuild.result.added, reporter);
    await finder.findings.noteIn(catalog);
    return { ...rebuild.result, gap };
  } catch (error) {
    throw reporter.withContext(error);
  } finally {
    await finder.reportHealth();
    rmSync(spool, { recursive: true, force: true });
  }
}

/** Adds the runs that the catalog lacks, and removes none. */
export async function rebuildCatalog(plan: Plan, context: BackupContext): Promise<Rebuilt> {
  // Reading the tapes may take hours, so the key is asked for first.
  if (context.keyring.file !== undefined) await context.keyring.load();
  else if (plan.encryptTo) {
    throw new TapeError('ERR_KEY', `a rebuild needs the private key, as indexes are encrypted too; ${KEY_ADVICE}`);
  }
  return readingDrive(plan, context, (drive) =>
    Catalog.change(plan.catalog, (catalog) => rebuildFrom(drive, plan, catalog, context)),
  );
}
