// The two uses of `tapewire restore` that restore nothing: listing the catalog, and rebuilding it.
import type { Catalog } from '../../backup/catalog/catalog.js';
import type { Plan } from '../../backup/plan/plan.js';
import type { ListedBackup } from '../../backup/running/listing.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { formatDate } from '../dates.js';
import { printLines } from '../line-output.js';
import { loadCatalog, type PlanTerminal } from '../plan-commands.js';
import { table } from '../table.js';

function notesOn({ harm: damage, missedFolders, missedStreams, inexactFiles, isEncrypted }: ListedBackup): string {
  const missed = [...missedFolders, ...missedStreams];
  const lacks = missed.length > 0 && `lacks ${missed.join(', ')}`;
  const inexact = inexactFiles > 0 && `${counted(inexactFiles, 'file')} not exact`;
  return [isEncrypted && 'encrypted', damage ?? inexact, lacks].filter(Boolean).join('; ');
}

export async function printBackups(plan: Plan, catalog: Catalog): Promise<void> {
  const { listRuns } = await import('../../backup/running/listing.js');
  const ifKeeping = (cell: string): string[] => (plan.keep ? [cell] : []);
  const rows = listRuns(plan, catalog).map((backup) => [
    formatDate(backup.time.getTime(), 'second'),
    backup.level,
    formatSize(backup.bytes),
    backup.id,
    backup.tapes.join(', '),
    ...ifKeeping(backup.keptBecause.join(', ') || 'no, it has expired'),
    notesOn(backup),
  ]);
  const heading = ['TIME', 'LEVEL', 'SIZE', 'RUN', 'TAPES', ...ifKeeping('KEPT'), ''];
  printLines(rows.length > 0 ? table([heading, ...rows]) : ['The catalog has no backups.']);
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
