// The two uses of `tapewire restore` that restore nothing: listing the catalog, and rebuilding it.
import type { AllCopies } from '../../backup/catalog/all-copies.js';
import type { Plan } from '../../backup/plan/plan.js';
import type { ListedBackup, ListedCopy } from '../../backup/running/listing.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { formatDate } from '../dates.js';
import { json } from '../json.js';
import { printLines } from '../line-output.js';
import { loadCatalog, type PlanTerminal } from '../plan-commands.js';
import { table } from '../table.js';

function notesOn({ harm: damage, missedFolders, missedStreams, inexactFiles, isEncrypted }: ListedBackup): string {
  const missed = [...missedFolders, ...missedStreams];
  const lacks = missed.length > 0 && `lacks ${missed.join(', ')}`;
  const inexact = inexactFiles > 0 && `${counted(inexactFiles, 'file')} not exact`;
  return [isEncrypted && 'encrypted', damage ?? inexact, lacks].filter(Boolean).join('; ');
}

const keptText = ({ keptBecause }: Pick<ListedCopy, 'keptBecause'>): string =>
  keptBecause.join(', ') || 'no, it has expired';

function startOfRow({ time, level, bytes, id }: ListedBackup): (string | number)[] {
  return [formatDate(time.getTime(), 'second'), level, formatSize(bytes), id];
}

function tableOfOneCopy(backups: ListedBackup[], { keep }: Plan): (string | number)[][] {
  const ifKeeping = (cell: string): string[] => (keep ? [cell] : []);
  const rows = backups.map((backup) => [
    ...startOfRow(backup),
    backup.tapes.join(', '),
    ...ifKeeping(keptText(backup)),
    notesOn(backup),
  ]);
  return [['TIME', 'LEVEL', 'SIZE', 'RUN', 'TAPES', ...ifKeeping('KEPT'), ''], ...rows];
}

function notesOnTapes({ harm, exportedTapes, damagedTapes }: ListedCopy): string[] {
  const note = (what: string, tapes: string[]): string => (tapes.length > 0 ? `${what} ${tapes.join(', ')}` : '');
  return [note('exported on', exportedTapes), note('damaged on', harm ? [] : damagedTapes)];
}

/** Each copy of a backup gets a line. */
function tableOfCopies(backups: ListedBackup[]): (string | number)[][] {
  const rowOf = (backup: ListedBackup, copy: ListedCopy): (string | number)[] => [
    ...startOfRow(backup),
    copy.name,
    copy.tapes.join(', '),
    copy.verified ? formatDate(copy.verified.getTime(), 'second') : 'never',
    keptText(copy),
    [notesOn({ ...backup, harm: copy.harm ?? backup.harm }), ...notesOnTapes(copy)].filter(Boolean).join('; '),
  ];
  const rows = backups.flatMap((backup) => backup.copies.map((copy) => rowOf(backup, copy)));
  return [['TIME', 'LEVEL', 'SIZE', 'RUN', 'COPY', 'TAPES', 'VERIFIED', 'KEPT', ''], ...rows];
}

export async function printBackups(
  plan: Plan,
  catalog: AllCopies,
  flags: { json?: boolean | undefined } = {},
): Promise<void> {
  const { listRuns } = await import('../../backup/running/listing.js');
  const backups = listRuns(plan, catalog);
  if (flags.json) return printLines(json(backups));
  if (backups.length === 0) return printLines(['The catalog has no backups.']);
  printLines(
    table(catalog.hasOneCopy && !plan.copies?.length ? tableOfOneCopy(backups, plan) : tableOfCopies(backups)),
  );
}

export async function rebuild(plan: Plan, { options, say, hideBar }: PlanTerminal): Promise<number> {
  const { rebuildCatalog } = await import('../../backup/checking/rebuild.js');
  const { planContext } = await import('../../backup/running/plan-context.js');
  const { added, losses, unfinished, gap } = await rebuildCatalog(plan, planContext(plan, options)).finally(hideBar);
  printLines([`${counted(added.length, 'backup was', 'backups were')} added to the catalog.`]);
  const catalog = await loadCatalog(plan);
  await printBackups(plan, catalog);
  for (const id of unfinished) {
    say(`only the start of the backup ${id} was found: it was interrupted, or a tape is missing or damaged`);
  }
  for (const loss of losses) say(loss);
  if (catalog.runs.length === 0 && losses.length === 0) {
    say(`no backup of the plan "${plan.name}" was found; check its name, and the tapes`);
  }
  if (gap) say(`${gap}; if they may hold backups of this plan, rebuild again when they can be loaded`);
  if (losses.length > 0 || catalog.runs.length === 0) return EXIT_FAILED;
  return exitStatusFor(unfinished.length > 0 || gap ? 'inexact' : undefined);
}
