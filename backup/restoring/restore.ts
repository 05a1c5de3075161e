import { existsSync } from 'node:fs';
import { Job } from '../../archive/job.js';
import { fsPath } from '../../shared/text/names.js';
import { Findings } from '../catalog/harm.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext } from '../tapes/mounts.js';
import { TapeDeck } from '../tapes/tape-deck.js';
import { FileRestorer } from './file-restorer.js';
import { ScannedIndexes } from './format-one.js';
import { reportGaps } from './gaps.js';
import { OlderCopies, type OlderCopy } from './older-copies.js';
import { planRun, type RestorePlan, type RestoreStep } from './restore-plan.js';
import type { Selection } from './selection.js';
import { extrasOf, finishTarget, makeFolder, makeTarget, placeOf, type Target } from './target.js';

export interface RestoreOptions extends BackupContext {
  to: string;
  /** Also deletes, in the folders that are restored, what the backup does not have and the plan does not exclude. */
  delete?: boolean | undefined;
  onStep?: (step: RestoreStep) => void;
  /** Told at the end of each file that the tapes could not give, up to a thousand. */
  onOlderCopy?: (copy: OlderCopy) => void;
}

/** An older run that stands in for a missed folder does not know what was in it on the chosen day. */
function deletable(selections: Selection[], { run }: RestorePlan): Selection[] {
  return selections.filter(({ levels }) => levels.parts[0].run === run);
}

class Restore {
  private readonly deck: TapeDeck;
  private readonly scanned: ScannedIndexes;
  private readonly olderCopies: OlderCopies;
  private readonly targets = new Map<string | undefined, Target>();

  constructor(
    private readonly plan: Plan,
    private chosen: RestorePlan,
    private readonly options: RestoreOptions,
    private readonly job: Job,
  ) {
    this.deck = new TapeDeck(plan.tape, options);
    this.scanned = new ScannedIndexes(chosen.catalog);
    this.olderCopies = new OlderCopies(chosen.catalog);
  }

  async run(): Promise<void> {
    const { deck, scanned, olderCopies } = this;
    try {
      await this.indexFormatOne();
      await this.restore();
    } finally {
      scanned.discard();
      await deck.close();
    }
    for (const copy of olderCopies.find()) this.options.onOlderCopy?.(copy);
  }

  private async indexFormatOne(): Promise<void> {
    const { deck, scanned } = this;
    const unindexed = this.chosen.steps.filter(({ part }) => !part.archive.index);
    for (const { part } of unindexed) {
      this.job.notice(`"${part.archive.label}" is of format 1, so it is checked whole before it is restored`);
      await scanned.scan(part, deck, this.job);
    }
    if (unindexed.length > 0) this.chosen = planRun(this.chosen, (part, texts) => scanned.entriesOf(part, texts));
  }

  private targetOf(selection: Selection): Target {
    const { plan, chosen, options, job } = this;
    const place = placeOf(selection, chosen, options.to);
    const target = this.targets.get(place.host) ?? makeTarget(place, plan, chosen, options.delete ?? false, job);
    this.targets.set(place.host, target);
    return target;
  }

  private async restore(): Promise<void> {
    const { deck, scanned, olderCopies, job } = this;
    const selections = this.chosen.selections.filter((selection) => !selection.isEmpty);
    for (const selection of selections) {
      const { inUse } = this.targetOf(selection);
      selection.leavesOut = (entry) => inUse.keepsOut(entry);
    }
    let isComplete = reportGaps(this.chosen, olderCopies, job);
    try {
      for (const selection of selections) this.targetOf(selection).folders.open(selection);
      for (const step of this.chosen.steps) {
        this.options.onStep?.(step);
        const { to, extractor } = this.targetOf(step.selection);
        const files = new FileRestorer(step, { to, extractor, deck, scanned, olderCopies, job });
        await files.restore();
        isComplete &&= files.failures === 0;
      }
      if (this.options.delete) this.deleteExtras(selections, isComplete);
    } finally {
      for (const selection of selections) this.targetOf(selection).folders.close(selection);
      for (const target of this.targets.values()) finishTarget(target, job);
    }
  }

  /** What the backup does not have may be the only good copy of a file that it could not give. */
  private deleteExtras(selections: Selection[], isComplete: boolean): void {
    if (!isComplete) return this.job.notice('nothing more is deleted, because not everything could be restored');
    for (const { extras } of this.targets.values()) extras?.removeSetAside();
    for (const selection of deletable(selections, this.chosen)) this.targetOf(selection).extras?.removeFrom(selection);
  }
}

/** Resolves only when all that was chosen is restored and synced. What can be restored is, even if it rejects. */
export async function runRestore(plan: Plan, chosen: RestorePlan, options: RestoreOptions): Promise<void> {
  const job = new Job('restore', plan.tape, options);
  const findings = new Findings(chosen.catalog);
  await job.run(async () => {
    makeFolder(options.to);
    options.onTotal?.(chosen.steps.reduce((sum, { bytes }) => sum + bytes, 0));
    await new Restore(plan, chosen, options, job).run().finally(() => findings.save(options.onNotice));
  });
}

/** Tells `onPath` of all that a restore with `delete` would delete. It needs no tape. */
export function previewDeletions(
  plan: Plan,
  chosen: RestorePlan,
  options: Pick<RestoreOptions, 'to' | 'onProblem'>,
  onPath: (path: string) => void,
): void {
  const job = new Job('restore', plan.tape, options);
  for (const selection of deletable(chosen.selections, chosen)) {
    const place = placeOf(selection, chosen, options.to);
    if (existsSync(fsPath(place.to))) extrasOf(place, plan, chosen, job, onPath).removeFrom(selection);
  }
}
