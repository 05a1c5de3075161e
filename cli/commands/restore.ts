import { IncompleteError } from '../../archive/job.js';
import type { Catalog } from '../../backup/catalog.js';
import { timeOfRun } from '../../backup/labels.js';
import type { RestoreStep } from '../../backup/restore-steps.js';
import { placesText } from '../../backup/tape-mounts.js';
import { TapeError } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { printLines, textOption, valueOption, type Command } from '../command.js';
import { formatDate, parseDate } from '../dates.js';
import { loadPlan, PLAN_FLAG, planContext } from '../plan-context.js';
import { exitStatusFor } from '../program.js';
import { table } from '../table.js';
import { quotedName } from '../tar/member-lines.js';

interface RestoreFlags
  extends
    AddressFlags,
    Partial<Record<'list' | 'dryRun' | 'backups' | 'rebuildCatalog' | 'delete', boolean | undefined>> {
  plan?: string | undefined;
  at?: Date | undefined;
  to?: string | undefined;
  patterns?: string[] | undefined;
}

const dateOf = (id: string): string => formatDate(timeOfRun(id), true);

function backupLines(catalog: Catalog): string[] {
  const rows = catalog.runs.map((run) => [
    dateOf(run.id),
    run.level,
    formatSize(run.archives.reduce((sum, { bytes }) => sum + bytes, 0)),
    [...new Set(run.archives.flatMap(({ volumes }) => volumes.map(({ tape }) => tape)))].join(', '),
    !catalog.chainOf(run) ? 'its lower level is gone' : run.problems > 0 ? `${run.problems} files not exact` : '',
  ]);
  return rows.length > 0 ? table([['TIME', 'LEVEL', 'SIZE', 'TAPES', ''], ...rows]) : ['The catalog has no backups.'];
}

function stepLine({ run, archive, names }: RestoreStep): string {
  return printable(
    `${names.size} members of ${archive.folder ?? 'the single files'}, level ${run.level} of ${dateOf(run.id)}, from ${placesText(archive)}`,
  );
}

async function restore(flags: RestoreFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const context = { ...addressOptions(flags), ...planContext(plan) };
  if (flags.rebuildCatalog) {
    const added = await (
      await import('../../backup/rebuild.js')
    )
      .rebuildCatalog(plan, context)
      .finally(context.hideBar);
    printLines([`${added.length} backups were added to the catalog.`]);
  }
  const catalog = new (await import('../../backup/catalog.js')).Catalog(plan.catalog);
  if (flags.backups || flags.rebuildCatalog) return (printLines(backupLines(catalog)), 0);

  const steps = (await import('../../backup/restore-steps.js')).planRestore(catalog, flags.at, flags.patterns ?? []);
  const { run, unmatched } = steps;
  if (unmatched.length > 0)
    throw new TapeError(
      'ERR_NOT_FOUND',
      `nothing in the backup of ${dateOf(run.id)} matches ${unmatched.join(', ')}; see --list, or try an earlier one with --at`,
    );
  if (flags.list)
    return (
      printLines(
        steps.steps
          .flatMap(({ names }) => [...names])
          .sort()
          .map(quotedName),
      ),
      0
    );
  const { to = '.' } = flags;
  const deleting = flags.delete ? 'deleting what it does not have' : 'deleting nothing';
  printLines([
    printable(
      `${flags.dryRun ? 'Would restore' : 'Restoring'} the backup of ${dateOf(run.id)} into ${to}, ${deleting}:`,
    ),
  ]);
  if (flags.dryRun && run.problems > 0)
    context.say(
      `this backup had ${run.problems} files that were not stored exactly; see its log in ${plan.catalog}/logs`,
    );
  if (flags.dryRun) return (printLines(steps.steps.map(stepLine)), 0);
  try {
    const onStep = (step: RestoreStep): void => (context.hideBar(), printLines([stepLine(step)]));
    await (
      await import('../../backup/restore.js')
    )
      .runRestore(plan.tape, steps, { ...context, to, delete: flags.delete, onStep })
      .finally(context.hideBar);
    return 0;
  } catch (error) {
    if (error instanceof IncompleteError) return exitStatusFor(error.severity);
    throw error;
  }
}

export const restoreCommand: Command = (parser, run) =>
  parser.command(
    'restore [patterns..]',
    'Restore a backup, asking for each tape by name',
    (command) =>
      command
        .positional('patterns', {
          type: 'string',
          array: true,
          describe: 'Names or shell patterns; everything by default',
        })
        .options({
          at: valueOption('The latest backup up to this time (default: now)', (text) => parseDate(text, '--at', true)),
          to: textOption('The folder to restore into (default: this one)'),
          delete: { type: 'boolean', describe: 'Delete, in the restored folders, what the backup does not have' },
          list: { type: 'boolean', describe: 'Only print the names that would be restored' },
          'dry-run': { type: 'boolean', describe: 'Only print the archives and tapes that would be read' },
          backups: { type: 'boolean', describe: "Only print the catalog's backups" },
          'rebuild-catalog': {
            type: 'boolean',
            describe: 'Read tapes, and add the backups on them to the catalog',
            conflicts: ['list', 'dry-run', 'at', 'to'],
          },
          plan: PLAN_FLAG,
          ...ADDRESS_FLAGS,
          window: TRANSFER_FLAGS.window,
        })
        .example('$0 restore --to /mnt/new', 'Everything, as of the last backup')
        .example('$0 restore --at 2026-12-01 --to /tmp/old "home/me/*.odt"', 'Some files, as they were that day'),
    (flags) => run(() => restore(flags)),
  );
