// Adds to the catalog of one copy the runs whose labels a rebuild has found on that copy's tapes.
import type { Reporter } from '../../archive/reporter.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { isFullyIndexed, type AllCopies } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { copyNameOf, inCopy, timeOfCopyId } from '../names/copy-names.js';
import { INDEX_PART } from '../names/labels.js';
import { timeOfCopying } from '../records/instances.js';
import type { DropCause, Run } from '../records/run.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';
import type { FoundLabel, Inventory } from './inventory.js';
import { recoverFromData, recoverFromManifest, volumesOf, type Recovery } from './recover-run.js';
import { unpackIndex } from './tape-index.js';
import { addLaterSet, addTapeTwins } from './twins.js';

export interface Rebuilt {
  added: Run[];
  /** What the tapes once had and the catalog lacks, in words. */
  losses: string[];
  /** The runs of which only a start was found. They may never have been committed. */
  unfinished: string[];
}

export interface RebuildTools {
  /** The catalogs of all copies, which the rebuild has locked. */
  all: AllCopies;
  inventory: Inventory;
  reporter: Reporter;
  /** A folder that is removed afterwards. */
  scratch: string;
  finderFor: (label: FoundLabel) => VolumeFinder;
}

type RunLabels = [FoundLabel, ...FoundLabel[]];

/** Groups the labels by run, the lowest id first. Each time that a copy has written a run makes a group. */
function groupByRun(labels: FoundLabel[]): RunLabels[] {
  const byRun = new Map<string, RunLabels>();
  for (const found of labels) {
    const key = `${found.run} ${found.copyId}`;
    const group = byRun.get(key);
    if (group) group.push(found);
    else byRun.set(key, [found]);
  }
  return [...byRun].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, group]) => group);
}

/** Another tape may complete a run that an earlier rebuild could add only in part. */
export function isWorthReading(known: Run | undefined): boolean {
  return known === undefined || known.unfinished === true;
}

export class CopyRebuild {
  readonly result: Rebuilt = { added: [], losses: [], unfinished: [] };

  /** `labels` are those of this copy, in the order in which they lie on each tape. */
  constructor(
    private readonly catalog: Catalog,
    private readonly labels: FoundLabel[],
    private readonly tools: RebuildTools,
  ) {}

  async addRuns(): Promise<void> {
    const { catalog, tools } = this;
    const withoutIndex: RunLabels[] = [];
    // The latest first, since a run says which earlier ones had been dropped.
    for (const labels of groupByRun(this.labels).reverse()) {
      const [first] = labels;
      if (!isWorthReading(catalog.find(first.run))) await this.addToKnownRun(labels);
      else if (this.dropCauseOf(first) === 'overwritten') await this.leaveOut(labels, 'overwritten');
      else {
        await this.unlessLocked(first, async () => {
          if (!(await this.addFromIndex(labels))) withoutIndex.unshift(labels);
        });
      }
    }
    this.result.added.reverse();
    for (const labels of withoutIndex) {
      if (isWorthReading(catalog.find(labels[0].run))) {
        await this.unlessLocked(labels[0], () => this.addFromData(labels));
      } else await this.addToKnownRun(labels);
    }
    await addTapeTwins(catalog, this.labels, tools.reporter);
    for (const run of catalog.runs.filter((each) => each.stray && !this.isStray(each))) {
      await catalog.save(Object.assign(run, { stray: undefined }));
    }
    // A copy does not get its runs in their order.
    if (catalog === tools.all.main) await this.orderByPosition();
    catalog.dropSpentSnapshots();
  }

  private recoveryFor([first]: RunLabels): Recovery {
    const { inventory, reporter, finderFor } = this.tools;
    return {
      catalog: this.catalog,
      inventory,
      reporter,
      finder: finderFor(first),
      onLoss: (text) => this.result.losses.push(text),
    };
  }

  private async addToKnownRun(labels: RunLabels): Promise<void> {
    if (labels[0].copyId === undefined) return;
    await this.unlessLocked(labels[0], () => addLaterSet(labels, this.tools.scratch, this.recoveryFor(labels)));
  }

  /** A run that no key opens is not damaged, and a later rebuild with its key can add it. */
  private async unlessLocked(label: FoundLabel, add: () => Promise<void>): Promise<void> {
    const { run: id } = label;
    try {
      await add();
    } catch (error) {
      if (!hasCode(error, 'ERR_KEY')) throw error;
      const { catalog, tools } = this;
      catalog.discardDraft(id);
      if (!catalog.find(id) && !this.dropCauseOf(label)) await tools.all.main.locked.note(id);
      this.result.losses.push(`${id} is left out, since a rebuild needs the private key: ${reasonOf(error)}`);
    }
  }

  private async addFromIndex(labels: RunLabels): Promise<boolean> {
    const [{ run: id }] = labels;
    const recovery = this.recoveryFor(labels);
    const { catalog, finder } = recovery;
    const indexVolumes = volumesOf(INDEX_PART, labels);
    if (indexVolumes.length === 0) return false;
    await this.beginDraft(id, recovery);
    const run = await unpackIndex(id, indexVolumes, catalog, finder.context.keyring);
    if (!run) return false;
    await recoverFromManifest(run, labels, recovery);
    await this.add(run);
    return true;
  }

  private async addFromData(labels: RunLabels): Promise<void> {
    const recovery = this.recoveryFor(labels);
    const { catalog, reporter } = recovery;
    const [first] = labels;
    const known = catalog.find(first.run);
    const hasIndexLabel = labels.some(({ part }) => part === INDEX_PART);
    if (!hasIndexLabel && this.wasNeverCommitted(labels)) {
      reporter.noticeOnce(
        `the backup ${first.run}${inCopy(copyNameOf(first.copyId))} was interrupted and never counted, so it is left out`,
      );
      return this.leaveOut(labels, 'interrupted');
    }
    const volumesKnown = known?.archives.flatMap(({ volumes }) => volumes).length ?? 0;
    if (volumesKnown >= labels.length) return;
    reporter.noticeOnce(`the backup ${first.run} has no usable index on these tapes, so its data is read`);
    await this.beginDraft(first.run, recovery);
    const run = await recoverFromData(first, labels, recovery);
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
    const { catalog, tools } = this;
    const [first] = labels;
    const { run: id } = first;
    if (this.dropCauseOf(first) === 'interrupted') return true;
    // What a copy has begun is worth reading only if no other copy has the run.
    if (first.copyId !== undefined) {
      return [...tools.all.copies.values()].some(({ runs }) =>
        runs.some((run) => run.id === id && isFullyIndexed(run)),
      );
    }
    return catalog.runs.some(({ id: later, previous }) => {
      if (previous === undefined || previous === id) return false;
      return liesBefore(previous, id, this.labels) && liesBefore(id, later, this.labels);
    });
  }

  /** A copy may write a run again after it has dropped it, so only what was noted later counts. */
  private dropCauseOf({ run: id, copyId }: FoundLabel): DropCause | undefined {
    const { dropped, runs } = this.catalog;
    const later = runs.filter((run) => timeOfCopying(run) >= timeOfCopyId(copyId));
    return dropped.find(id)?.cause ?? later.findLast((run) => run.dropped?.[id])?.dropped?.[id];
  }

  /** Notes the run as dropped, which lets a later run recycle its tapes. */
  private async leaveOut(labels: RunLabels, cause: DropCause): Promise<void> {
    const { dropped, locked } = this.catalog;
    const [{ run: id }] = labels;
    const earlier = dropped.find(id);
    const tapes = new Set([...(earlier?.tapes ?? []), ...labels.map(({ tape }) => tape)]);
    await dropped.note({ ...earlier, id, cause, tapes: [...tapes] });
    locked.remove(id);
  }

  private async beginDraft(id: string, { catalog, finder }: Recovery): Promise<void> {
    const known = catalog.find(id);
    // What the catalog has of a run is given up only if the key can bring it back.
    const header = known?.archives.find(({ framing }) => framing?.ageHeader)?.framing?.ageHeader;
    if (header) await finder.context.keyring.cipherFor(Buffer.from(header, 'base64'));
    if (known) await catalog.forget(id);
    catalog.discardDraft(id);
    catalog.beginDraft(id);
  }

  private async add(run: Run): Promise<void> {
    run.stray = this.isStray(run) || undefined;
    await this.catalog.save(run);
    this.tools.all.main.locked.remove(run.id);
    this.result.added.push(run);
  }

  /** The plan's own tapes are rebuilt first. Only the lost catalog knew why they lack a run. */
  private isStray({ id }: Run): boolean {
    const { main } = this.tools.all;
    const causes = [main.dropped.find(id)?.cause, ...main.runs.map(({ dropped }) => dropped?.[id])];
    return this.catalog !== main && !main.find(id) && !causes.includes('overwritten');
  }

  /** Corrects the order of runs by their positions on tape. A wrong clock or a lost catalog may misorder them. */
  private async orderByPosition(): Promise<void> {
    const { catalog, labels } = this;
    const { inventory } = this.tools;
    const known = labels.filter(({ run }) => catalog.find(run));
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
}

/** Whether one run was made before another: by their positions if they share a tape, and else by their dates. */
function liesBefore(first: string, second: string, labels: FoundLabel[]): boolean {
  for (const [index, { run, tape }] of labels.entries()) {
    const other = run === first ? labels.findIndex((next) => next.run === second && next.tape === tape) : -1;
    if (other >= 0) return index < other;
  }
  return first < second;
}
