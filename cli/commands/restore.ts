import { IncompleteError } from '../../archive/job.js';
import { asPlainPattern } from '../../archive/wildcards.js';
import type { Catalog } from '../../backup/catalog/catalog.js';
import type { Moment } from '../../backup/catalog/choose-run.js';
import type { Run } from '../../backup/catalog/run.js';
import { placesText, timeOfRun } from '../../backup/labels.js';
import type { Plan } from '../../backup/plan.js';
import type { OlderCopy } from '../../backup/restoring/older-copies.js';
import type { RestorePlan, RestoreStep } from '../../backup/restoring/restore-plan.js';
import { TapeError } from '../../shared/system/errors.js';
import { printable, quotedName, shellQuoted } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { printEach, printLines, textOption, type Command } from '../command.js';
import { formatDate } from '../dates.js';
import { LineOutput } from '../line-output.js';
import {
  atFlag,
  loadCatalog,
  loadPlan,
  PLAN_FLAG,
  planContext,
  warnOfAbsentFolders,
  type PlanContext,
} from '../plan-context.js';
import { complain, describeError, EXIT_FAILED, exitStatusFor } from '../program.js';
import { table } from '../table.js';

interface RestoreFlags
  extends
    AddressFlags,
    Partial<Record<'list' | 'dryRun' | 'backups' | 'rebuildCatalog' | 'delete', boolean | undefined>> {
  plan?: string | undefined;
  at?: Moment | undefined;
  to?: string | undefined;
  patterns?: string[] | undefined;
}

const dateOf = (id: string): string => formatDate(timeOfRun(id), 'second');

async function printBackups(catalog: Catalog): Promise<void> {
  const { harmToChain } = await import('../../backup/catalog/harm.js');
  const rows = catalog.runs.map((run) => [
    dateOf(run.id),
    run.level,
    formatSize(run.archives.reduce((sum, { bytes }) => sum + bytes, 0)),
    run.id,
    [...new Set(run.archives.flatMap(({ volumes }) => volumes.map(({ tape }) => tape)))].join(', '),
    harmToChain(run, catalog) ?? (run.problems > 0 ? `${run.problems} files not exact` : ''),
  ]);
  const heading = ['TIME', 'LEVEL', 'SIZE', 'RUN', 'TAPES', ''];
  printLines(rows.length > 0 ? table([heading, ...rows]) : ['The catalog has no backups.']);
}

function stepLine({ part: { run, archive }, members, volumes }: RestoreStep): string {
  const what = `${members} members of ${archive.folder ?? 'the single files'}`;
  const places = placesText(archive.volumes.filter((volume) => volumes.has(volume)));
  return printable(`${what}, level ${run.level} of ${dateOf(run.id)}, from ${places}`);
}

function gapInScan({ fetcher }: PlanContext): string | undefined {
  const unread = [...fetcher.unscanned];
  if (unread.length > 0) return `these tapes of the changer were NOT read: ${unread.join(', ')}`;
  return fetcher.hasFailed ? 'the changer could not list its tapes, so they were NOT read' : undefined;
}

async function rebuild(plan: Plan, context: PlanContext): Promise<number> {
  const { rebuildCatalog } = await import('../../backup/checking/rebuild.js');
  const { added, losses, unfinished } = await rebuildCatalog(plan, context)
    .finally(context.hideBar)
    .finally(() => context.fetcher.putBack());
  printLines([`${added.length} backups were added to the catalog.`]);
  const catalog = await loadCatalog(plan);
  await printBackups(catalog);
  for (const id of unfinished) {
    context.say(`only the start of the backup ${id} was found: it was interrupted, or a tape is missing or damaged`);
  }
  for (const loss of losses) context.say(loss);
  if (catalog.runs.length === 0 && losses.length === 0) {
    context.say(`no backup of the plan "${plan.name}" was found; check its name, and the tapes`);
  }
  const gap = gapInScan(context);
  if (gap) context.say(`${gap}; if they may hold backups of this plan, rebuild again when they can be loaded`);
  if (losses.length > 0 || catalog.runs.length === 0) return EXIT_FAILED;
  return exitStatusFor(unfinished.length > 0 || gap ? 'inexact' : undefined);
}

async function choose(catalog: Catalog, { at, patterns = [] }: RestoreFlags): Promise<RestorePlan> {
  const { planRestore } = await import('../../backup/restoring/restore-plan.js');
  const chosen = planRestore(catalog, at, patterns);
  const { run, unmatched } = chosen;
  if (unmatched.length === 0) return chosen;
  throw new TapeError(
    'ERR_NOT_FOUND',
    `nothing in the backup of ${dateOf(run.id)} matches ${unmatched.join(', ')}; give the whole path, which "tapewire find" shows for every backup`,
  );
}

async function printNames(chosen: RestorePlan): Promise<void> {
  const { restoredNames } = await import('../../backup/restoring/restore-plan.js');
  await printEach(restoredNames(chosen), quotedName);
}

function headline(run: Run, { dryRun, delete: deletes, to = '.' }: RestoreFlags): string {
  const verb = dryRun ? 'Would restore' : 'Restoring';
  const deleting = deletes ? 'deleting what it does not have' : 'deleting nothing';
  return printable(`${verb} the backup of ${dateOf(run.id)} into ${to}, ${deleting}:`);
}

async function describe(chosen: RestorePlan, plan: Plan, context: PlanContext, flags: RestoreFlags): Promise<void> {
  const { run, catalog, steps } = chosen;
  const { harmToChain } = await import('../../backup/catalog/harm.js');
  const harm = harmToChain(run, catalog);
  if (harm) context.say(`warning: the catalog says of this backup: ${harm}`);
  if (run.problems > 0) {
    context.say(
      `this backup had ${run.problems} files that were not stored exactly; see its log in ${plan.catalog}/logs`,
    );
  }
  printLines(steps.map(stepLine));
  if (!flags.delete) return;
  const { previewDeletions } = await import('../../backup/restoring/restore.js');
  const output = new LineOutput(() => process.stdout);
  const onPath = (path: string): void => output.line(`would delete ${quotedName(path)}`);
  previewDeletions(plan, chosen, { ...context, to: flags.to ?? '.' }, onPath);
  output.flush();
}

function offerLine({ name, run }: OlderCopy, { plan, to }: RestoreFlags): string {
  if (!run) return `${name}: the catalog has no older copy`;
  const words = ['tapewire', 'restore', '--at', run.id];
  if (plan !== undefined) words.push('--plan', plan);
  if (to !== undefined) words.push('--to', to);
  const command = [...words, `/${asPlainPattern(name)}`].map(shellQuoted).join(' ');
  return `${name}: there is an older copy, of ${dateOf(run.id)}; to restore it: ${command}`;
}

async function perform(chosen: RestorePlan, plan: Plan, context: PlanContext, flags: RestoreFlags): Promise<number> {
  const { runRestore } = await import('../../backup/restoring/restore.js');
  const onStep = (step: RestoreStep): void => {
    context.hideBar();
    printLines([stepLine(step)]);
  };
  const onOlderCopy = (copy: OlderCopy): void => context.say(offerLine(copy, flags));
  try {
    await runRestore(plan, chosen, { ...context, to: flags.to ?? '.', delete: flags.delete, onStep, onOlderCopy });
    return 0;
  } catch (error) {
    if (!(error instanceof IncompleteError)) {
      context.say(describeError(error));
      context.say('the restore is NOT complete: it has stopped here, but every file that it has put in place is whole');
      return EXIT_FAILED;
    }
    context.say('the restore is NOT complete: all is restored but what is named above');
    return exitStatusFor(error.severity);
  } finally {
    context.hideBar();
    await context.fetcher.putBack();
  }
}

async function restore(flags: RestoreFlags): Promise<number | void> {
  const plan = await loadPlan(flags.plan);
  const makeContext = (): PlanContext => planContext(plan, flags);
  if (flags.rebuildCatalog) return rebuild(plan, makeContext());
  const catalog = await loadCatalog(plan);
  if (flags.backups) return printBackups(catalog);
  const chosen = await choose(catalog, flags);
  if (chosen.doubt) complain('tapewire', `warning: ${chosen.doubt}`);
  if (chosen.patterns.length === 0) warnOfAbsentFolders(plan, chosen.run);
  if (flags.list) return printNames(chosen);
  printLines([headline(chosen.run, flags)]);
  return flags.dryRun ? describe(chosen, plan, makeContext(), flags) : perform(chosen, plan, makeContext(), flags);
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
          at: atFlag('The latest backup up to this time, or the one with this run id (default: the latest)'),
          to: textOption('The folder to restore into (default: this one)'),
          delete: { type: 'boolean', describe: 'Delete, in the restored folders, what the backup does not have' },
          list: { type: 'boolean', describe: 'Only print the names that would be restored' },
          'dry-run': {
            type: 'boolean',
            describe: 'Only print the tapes that would be read, and what would be deleted',
          },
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
