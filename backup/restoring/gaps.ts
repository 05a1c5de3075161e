// Reports the files that, by the catalog alone, cannot be restored exactly.
import type { Reporter } from '../../archive/reporter.js';
import { counted } from '../../shared/text/counted.js';
import { KIND } from '../records/entries.js';
import { partsOf, sourceNameOf } from '../records/run.js';
import { formatOf } from '../formats/format.js';
import { hostOf } from '../names/host-names.js';
import { isStreamName } from '../names/stream-names.js';
import { standsFor } from '../names/wildcard-names.js';
import type { OlderCopies } from './older-copies.js';
import { isGap, type RestorePlan } from './restore-plan.js';
import { Choice, type Item, type Selection } from './selection.js';

function describeGap({ entry, copy, isMissed }: Item): string {
  if (isMissed) return `this backup could not store it, or has lost it${copy ? ', so an older copy is restored' : ''}`;
  if (entry.facts?.unlisted) {
    return 'this backup could not list it, so it lacks what was in it; "tapewire find" lists older copies';
  }
  return "this backup could not store it exactly; see the backup's log";
}

function reportItem(item: Item, reporter: Reporter): void {
  const { name, standing, padded } = item.entry;
  if (standing === KIND.socket) {
    reporter.noticeOnce(`${name} was a socket, which its program makes anew, so it is not restored`);
  } else if (item.isOrphaned) {
    reporter.reportProblem(name, 'ERR_LOST', 'not restored: it is in a lower level, which the catalog no longer has');
  }
  // A padded file is reported when it is restored.
  else if (!padded) reporter.reportProblem(name, 'ERR_CHANGED', describeGap(item), 'inexact');
}

function choosesAFolder(selection: Selection): boolean {
  for (const { entry, isChosen } of selection.items()) if (isChosen && entry.standing === KIND.folder) return true;
  return false;
}

/** A stream's name is known even where no index has it. */
function choosesStream(patterns: string[], source: string | null): boolean {
  return source !== null && isStreamName(source) && new Choice(patterns).takes(source);
}

/** Reports indexes that were made from a damaged archive, and so lack unknown names. Returns true if there are none. */
function reportUnknownNames({ patterns, selections }: RestorePlan, reporter: Reporter): boolean {
  const incomplete = selections.filter((selection) => {
    const { archive } = selection.levels.parts[0];
    if (archive.doubt === undefined) return false;
    return patterns.length === 0 || choosesStream(patterns, sourceNameOf(archive)) || choosesAFolder(selection);
  });
  for (const { levels } of incomplete) {
    const { archive } = levels.parts[0];
    reporter.reportProblem(
      sourceNameOf(archive) ?? archive.label,
      'ERR_LOST',
      'part of its archive is lost, so files may be missing that cannot be named',
    );
  }
  return incomplete.length === 0;
}

/** Reports the inexact files of a run whose index was made by a scan, which learns only their number. */
function reportUnnamedInexact({ run }: RestorePlan, reporter: Reporter): void {
  const areNamed = partsOf(run).some(
    ({ archive }) => archive.source !== undefined || formatOf(archive).needsScan(archive),
  );
  if (run.problems === 0 || run.tapeIndex || areNamed) return;
  const which = run.problems === 1 ? 'it' : 'them';
  const reason = `${counted(run.problems, 'file was', 'files were')} not stored exactly, and a rebuilt catalog cannot name ${which}`;
  reporter.reportProblem(run.id, 'ERR_CHANGED', reason, 'inexact');
}

function reportMissedFolders({ run, patterns, only, selections }: RestorePlan, reporter: Reporter): void {
  for (const { folder } of run.missed ?? []) {
    if (only && only.host !== hostOf(folder)) continue;
    const older = selections.find((selection) => {
      const [latest] = selection.levels.parts;
      return latest.run !== run && standsFor(folder, sourceNameOf(latest.archive) ?? '') && !selection.isEmpty;
    });
    if (!older && patterns.length > 0 && !choosesStream(patterns, folder)) continue;
    const lacking = isStreamName(folder) ? 'and no earlier version stands in for it' : 'nor has an earlier one';
    const instead = older ? `so it is restored as the backup ${older.levels.parts[0].run.id} has it` : lacking;
    reporter.reportProblem(folder, 'ERR_CHANGED', `this backup could not store it, ${instead}`, 'inexact');
  }
}

/** Returns true if nothing that was chosen is known to be lost. */
export function reportGaps(plan: RestorePlan, olderCopies: OlderCopies, reporter: Reporter): boolean {
  const { run, patterns, hasGaps, selections } = plan;
  let isComplete = reportUnknownNames(plan, reporter);
  reportUnnamedInexact(plan, reporter);
  reportMissedFolders(plan, reporter);
  if (run.unfinished && patterns.length === 0) {
    reporter.reportProblem(
      run.id,
      'ERR_LOST',
      'this backup was interrupted, or its end is lost, so whole folders may be missing',
    );
  }
  for (const selection of hasGaps ? selections : []) {
    for (const item of selection.items()) {
      if (!isGap(item)) continue;
      reportItem(item, reporter);
      if (!item.copy && item.entry.standing !== KIND.folder && item.entry.standing !== KIND.socket) {
        olderCopies.want(item.entry.name, run);
      }
      if (item.isOrphaned) isComplete = false;
    }
  }
  return isComplete;
}
