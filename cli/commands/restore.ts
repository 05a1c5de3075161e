import { IncompleteError } from '../../archive/job.js';
import type { Catalog, Run } from '../../backup/catalog.js';
import { timeOfRun } from '../../backup/labels.js';
import type { Plan } from '../../backup/plan.js';
import type { RestoreStep, RestoreSteps } from '../../backup/restore-steps.js';
import { placesText } from '../../backup/tape-mounts.js';
import { TapeError } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { printLines, textOption, valueOption, type Command } from '../command.js';
import { formatDate, parseDate } from '../dates.js';
import { loadPlan, PLAN_FLAG, planContext, type PlanContext } from '../plan-context.js';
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

const dateOf = (id: string): string => formatDate(timeOfRun(id), 'second');

function remarkOn(run: Run, catalog: Catalog): string {
  if (!catalog.chainOf(run)) return 'its lower level is gone';
  return run.problems > 0 ? `${run.problems} files not exact` : '';
}

function backupLines(catalog: Catalog): string[] {
  const rows = catalog.runs.map((run) => [
    dateOf(run.id),
    run.level,
    formatSize(run.archives.reduce((sum, { bytes }) => sum + bytes, 0)),
    [...new Set(run.archives.flatMap(({ volumes }) => volumes.map(({ tape }) => tape)))].join(', '),
    remarkOn(run, catalog),
  ]);
  return rows.length > 0 ? table([['TIME', 'LEVEL', 'SIZE', 'TAPES', ''], ...rows]) : ['The catalog has no backups.'];
}

function stepLine({ run, archive, names }: RestoreStep): string {
  return printable(
    `${names.size} members of ${archive.folder ?? 'the single files'}, level ${run.level} of ${dateOf(run.id)}, from ${placesText(archive)}`,
  );
}

async function rebuild(plan: Plan, context: PlanContext): Promise<void> {
  const { rebuildCatalog } = await import('../../backup/rebuild.js');
  const added = await rebuildCatalog(plan, context).finally(context.hideBar);
  printLines([`${added.length} backups were added to the catalog.`]);
}

async function chooseSteps(catalog: Catalog, { at, patterns = [] }: RestoreFlags): Promise<RestoreSteps> {
  const { planRestore } = await import('../../backup/restore-steps.js');
  const steps = planRestore(catalog, at, patterns);
  const { run, unmatched } = steps;
  if (unmatched.length === 0) return steps;
  throw new TapeError(
    'ERR_NOT_FOUND',
    `nothing in the backup of ${dateOf(run.id)} matches ${unmatched.join(', ')}; see --list, or try an earlier one with --at`,
  );
}

function nameLines({ steps }: RestoreSteps): string[] {
  const names = steps.flatMap((step) => [...step.names]);
  return names.sort().map(quotedName);
}

function headline(run: Run, { dryRun, delete: deletes, to = '.' }: RestoreFlags): string {
  const verb = dryRun ? 'Would restore' : 'Restoring';
  const deleting = deletes ? 'deleting what it does not have' : 'deleting nothing';
  return printable(`${verb} the backup of ${dateOf(run.id)} into ${to}, ${deleting}:`);
}

function describeSteps({ run, steps }: RestoreSteps, plan: Plan, context: PlanContext): void {
  if (run.problems > 0) {
    context.say(
      `this backup had ${run.problems} files that were not stored exactly; see its log in ${plan.catalog}/logs`,
    );
  }
  printLines(steps.map(stepLine));
}

async function runSteps(steps: RestoreSteps, plan: Plan, context: PlanContext, flags: RestoreFlags): Promise<number> {
  const { runRestore } = await import('../../backup/restore.js');
  const onStep = (step: RestoreStep): void => {
    context.hideBar();
    printLines([stepLine(step)]);
  };
  try {
    await runRestore(plan.tape, steps, { ...context, to: flags.to ?? '.', delete: flags.delete, onStep });
    return 0;
  } catch (error) {
    if (error instanceof IncompleteError) return exitStatusFor(error.severity);
    throw error;
  } finally {
    context.hideBar();
  }
}

async function restore(flags: RestoreFlags): Promise<number | void> {
  const plan = await loadPlan(flags.plan);
  const context = { ...addressOptions(flags), ...planContext(plan) };
  if (flags.rebuildCatalog) await rebuild(plan, context);
  const { Catalog } = await import('../../backup/catalog.js');
  const catalog = new Catalog(plan.catalog);
  if (flags.backups || flags.rebuildCatalog) return printLines(backupLines(catalog));
  const steps = await chooseSteps(catalog, flags);
  if (flags.list) return printLines(nameLines(steps));
  printLines([headline(steps.run, flags)]);
  if (flags.dryRun) return describeSteps(steps, plan, context);
  return runSteps(steps, plan, context, flags);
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
          at: valueOption('The latest backup up to this time (default: now)', (text) => parseDate(text, '--at', 'end')),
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
