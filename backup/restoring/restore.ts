import { existsSync, mkdirSync } from 'node:fs';
import { Job } from '../../archive/job.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { Findings } from '../catalog/harm.js';
import type { Plan } from '../plan.js';
import type { BackupContext } from '../tapes/mounts.js';
import { TapeDeck } from '../tapes/tape-deck.js';
import { Extras } from './extras.js';
import { FileRestorer, type RestoreTools } from './file-restorer.js';
import { FolderRestorer } from './folder-restorer.js';
import { ScannedIndexes } from './format-one.js';
import { reportGaps } from './gaps.js';
import { InUse } from './in-use.js';
import { OlderCopies, type OlderCopy } from './older-copies.js';
import { planRun, type RestorePlan, type RestoreStep } from './restore-plan.js';

export interface RestoreOptions extends BackupContext {
  to: string;
  /** Also deletes, in the folders that are restored, what the backup does not have and the plan does not exclude. */
  delete?: boolean | undefined;
  onStep?: (step: RestoreStep) => void;
  /** Told at the end of each file that the tapes could not give, up to a thousand. */
  onOlderCopy?: (copy: OlderCopy) => void;
}

function extrasOf(plan: Plan, { run }: RestorePlan, to: string, job: Job, preview?: (path: string) => void): Extras {
  const exclude = [...plan.exclude, ...run.exclude];
  return new Extras({ to, exclude, inUse: new InUse(plan, to, job), preview }, job);
}

function refuseOtherKind(): never {
  throw new TapeError('EEXIST', 'something of another kind has that name; move it away, or pass --delete');
}

function makeTarget(to: string): void {
  try {
    mkdirSync(fsPath(to), { recursive: true });
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot make this folder: ${reasonOf(error)}; check --to`, {
      address: to,
    });
  }
}

class Restore {
  private readonly tools: RestoreTools;
  private readonly extras: Extras | undefined;
  private readonly folders: FolderRestorer;
  private readonly inUse: InUse;

  constructor(
    plan: Plan,
    private chosen: RestorePlan,
    private readonly options: RestoreOptions,
    private readonly job: Job,
  ) {
    const { to } = options;
    const extras = options.delete ? extrasOf(plan, chosen, to, job) : undefined;
    const clearWay = extras ? (path: string): void => extras.clearWay(path) : refuseOtherKind;
    this.extras = extras;
    this.inUse = new InUse(plan, to, job);
    this.folders = new FolderRestorer(to, clearWay, job);
    this.tools = {
      to,
      job,
      deck: new TapeDeck(plan.tape, options),
      extractor: new Extractor({ cwd: to }, job, { exact: true, removeFolder: clearWay }),
      scanned: new ScannedIndexes(chosen.catalog),
      olderCopies: new OlderCopies(chosen.catalog),
    };
  }

  async run(): Promise<void> {
    const { deck, scanned, olderCopies } = this.tools;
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
    const { deck, scanned } = this.tools;
    const unindexed = this.chosen.steps.filter(({ part }) => !part.archive.index);
    for (const { part } of unindexed) {
      this.job.notice(`"${part.archive.label}" is of format 1, so it is checked whole before it is restored`);
      await scanned.scan(part, deck, this.job);
    }
    if (unindexed.length > 0) this.chosen = planRun(this.chosen, (part, texts) => scanned.entriesOf(part, texts));
  }

  private async restore(): Promise<void> {
    const { folders, job } = this;
    const { selections, steps } = this.chosen;
    for (const selection of selections) selection.leavesOut = (entry) => this.inUse.keepsOut(entry);
    let isComplete = reportGaps(this.chosen, this.tools.olderCopies, job);
    try {
      for (const selection of selections) folders.open(selection);
      for (const step of steps) {
        this.options.onStep?.(step);
        const files = new FileRestorer(step, this.tools);
        await files.restore();
        isComplete &&= files.failures === 0;
      }
      this.deleteExtras(isComplete);
    } finally {
      for (const { path, aside } of this.extras?.setAside ?? []) job.notice(`the file ${path} is kept, as ${aside}`);
      for (const selection of selections) folders.close(selection);
      folders.lockAgain();
      this.tools.extractor.finish();
    }
  }

  /** What the backup does not have may be the only good copy of a file that it could not give. */
  private deleteExtras(isComplete: boolean): void {
    if (!this.extras) return;
    if (!isComplete) return this.job.notice('nothing more is deleted, because not everything could be restored');
    this.extras.removeSetAside();
    for (const selection of this.chosen.selections) this.extras.removeFrom(selection);
  }
}

/** Resolves only when all that was chosen is restored and synced. What can be restored is, even if it rejects. */
export async function runRestore(plan: Plan, chosen: RestorePlan, options: RestoreOptions): Promise<void> {
  const job = new Job('restore', plan.tape, options);
  const findings = new Findings(chosen.catalog);
  await job.run(async () => {
    makeTarget(options.to);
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
  if (!existsSync(fsPath(options.to))) return;
  const extras = extrasOf(plan, chosen, options.to, new Job('restore', plan.tape, options), onPath);
  for (const selection of chosen.selections) extras.removeFrom(selection);
}
