import { existsSync } from 'node:fs';
import { Reporter, type Problem } from '../../archive/reporter.js';
import { PRIVATE_FOLDER } from '../../shared/system/private-file.js';
import { fsPath } from '../../shared/text/names.js';
import { KIND, type Entry } from '../records/entries.js';
import { storedShareOf } from '../records/run.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import type { Plan } from '../plan/plan.js';
import { readingInstances, type InstanceFinder } from '../tapes/instance-finder.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { FileRestorer } from './file-restorer.js';
import { reportGaps } from './gaps.js';
import { requireKey } from './key-check.js';
import { OlderCopies, type OlderCopy } from './older-copies.js';
import { planRun, type RestorePlan, type RestoreStep } from './restore-plan.js';
import type { Selection } from './selection.js';
import {
  extrasOf,
  finishTarget,
  makeFolder,
  makeHostFolder,
  makeTarget,
  openTarget,
  hostRootsOf,
  siteAt,
  type Target,
  type TargetOptions,
} from './target.js';
import type { PathMap } from './path-map.js';

export interface RestoreOptions extends BackupContext, TargetOptions {
  to: string;
  onStep?: (step: RestoreStep) => void;
  /** Called at the end for each file that could not be restored, up to a thousand. */
  onOlderCopy?: (copy: OlderCopy) => void;
}

/** Returns the selections that `--delete` acts on. An older run that replaces a missed folder has a stale listing. */
function deletable(selections: Selection[], { run }: RestorePlan): Selection[] {
  return selections.filter(({ levels }) => levels.parts[0].run === run);
}

/** Whether one archive has a link or a file where another archive needs a folder. */
function blocksFolder({ name, standing }: Entry, { ancestorKinds }: RestorePlan, pathMap: PathMap): boolean {
  return standing !== KIND.folder && ancestorKinds.get(name) === 'other' && pathMap.needsFolderAt(pathMap.mapped(name));
}

/** When root may not replace or delete a file, the cause is nearly always an immutable or append-only flag. */
function withFlagAdvice(problem: Problem): Problem {
  const isForbidden = problem.code === 'EPERM' && /^(not restored|cannot delete)/.test(problem.reason);
  if (!isForbidden || process.geteuid?.() !== 0) return problem;
  return { ...problem, reason: `${problem.reason}; if it or its folder is protected, run chattr -ia on that` };
}

class Restore {
  private readonly scanned: ScannedIndexes;
  private readonly olderCopies: OlderCopies;
  private readonly targets = new Map<Selection, Target>();

  constructor(
    private readonly plan: Plan,
    private chosen: RestorePlan,
    private readonly options: RestoreOptions,
    private readonly instances: InstanceFinder,
    private readonly reporter: Reporter,
  ) {
    this.scanned = new ScannedIndexes(chosen.catalog);
    this.olderCopies = new OlderCopies(chosen.catalog);
  }

  async run(): Promise<void> {
    const { instances, scanned, olderCopies } = this;
    try {
      await this.scanWhereNeeded();
      await this.restore();
    } finally {
      scanned.discard();
      await instances.finish();
    }
    for (const copy of olderCopies.find(instances)) this.options.onOlderCopy?.(copy);
  }

  private async scanWhereNeeded(): Promise<void> {
    const { instances, scanned, chosen } = this;
    const parts = chosen.steps.map(({ part }) => part);
    if (!(await scanned.scanWhereNeeded(parts, instances, this.reporter))) return;
    this.chosen = planRun(chosen, (part, texts) => scanned.entriesOf(part, texts));
  }

  private makeTargets(): Target[] {
    const { plan, chosen, options, reporter } = this;
    return [...hostRootsOf(chosen, options.to)].map(([hostRoot, selections]) => {
      if (hostRoot.isHostFolder) makeHostFolder(hostRoot.to);
      const target = makeTarget(siteAt(hostRoot, selections, plan, chosen, reporter), plan, chosen, options, reporter);
      const { inUse, pathMap } = target;
      const reported = new Set<string>();
      const isBlocking = (entry: Entry): boolean => {
        if (chosen.ancestorKinds.size === 0 || !blocksFolder(entry, chosen, pathMap)) return false;
        const reason = "not restored: another of the plan's folders lay behind it, and needs a folder of that name";
        if (!reported.has(entry.name)) reporter.reportProblem(entry.name, 'EEXIST', reason, 'inexact');
        reported.add(entry.name);
        return true;
      };
      for (const selection of selections) {
        selection.leavesOut = (entry) => isBlocking(entry) || inUse.keepsOut(entry);
        this.targets.set(selection, target);
      }
      return target;
    });
  }

  private async restore(): Promise<void> {
    const { instances, scanned, olderCopies, chosen, reporter } = this;
    const targets = this.makeTargets();
    try {
      let isComplete = reportGaps(chosen, olderCopies, reporter);
      for (const target of targets) openTarget(target, chosen);
      for (const step of chosen.steps) {
        const target = this.targets.get(step.selection);
        if (!target) continue;
        this.options.onStep?.(step);
        const files = new FileRestorer(step, { target, instances, scanned, olderCopies, reporter });
        await files.restore();
        isComplete &&= files.failures === 0;
      }
      if (this.options.delete) this.deleteExtras(targets, isComplete);
    } finally {
      for (const target of targets) finishTarget(target, chosen, reporter);
    }
  }

  /** Deletes nothing after a failure: an extra file may be the only good copy of one that could not be restored. */
  private deleteExtras(targets: Target[], isComplete: boolean): void {
    if (!isComplete) {
      return this.reporter.noticeOnce('nothing more is deleted, because not everything could be restored');
    }
    for (const { extras, selections } of targets) {
      extras?.removeSetAside();
      for (const selection of deletable(selections, this.chosen)) extras?.removeFrom(selection);
    }
  }
}

/** Resolves only when all that was chosen is restored and synced. Even if it rejects, it restores all that it can. */
export async function runRestore(plan: Plan, chosen: RestorePlan, options: RestoreOptions): Promise<void> {
  const onProblem = (problem: Problem): void => options.onProblem?.(withFlagAdvice(problem));
  const reporter = new Reporter('restore', plan.tape, { ...options, onProblem });
  await requireKey(chosen, options.keyring);
  await readingInstances(
    plan,
    () => chosen.catalog,
    options,
    (instances) =>
      reporter.run(async () => {
        // The modes of stripped folders may be all that has kept others from the files.
        makeFolder(options.to, chosen.stripped === undefined ? undefined : PRIVATE_FOLDER);
        options.onTotal?.(
          chosen.steps.reduce((sum, { bytes, part }) => sum + Math.ceil(bytes * storedShareOf(part.archive)), 0),
        );
        await new Restore(plan, chosen, options, instances, reporter).run();
      }),
  );
}

/** Calls `onPath` for all that a restore with `delete` would delete. No tape is needed. */
export function previewDeletions(
  plan: Plan,
  chosen: RestorePlan,
  options: Pick<RestoreOptions, 'to' | 'onProblem'>,
  onPath: (path: string) => void,
): void {
  const reporter = new Reporter('restore', plan.tape, options);
  for (const [hostRoot, selections] of hostRootsOf(chosen, options.to)) {
    if (!existsSync(fsPath(hostRoot.to))) continue;
    const site = siteAt(hostRoot, selections, plan, chosen, reporter);
    const extras = extrasOf(site, plan, chosen, reporter, onPath);
    try {
      for (const selection of deletable(site.selections, chosen)) {
        selection.leavesOut = (entry) => blocksFolder(entry, chosen, site.pathMap);
        extras.removeFrom(selection);
      }
    } finally {
      site.destination.tree.close();
    }
  }
}
