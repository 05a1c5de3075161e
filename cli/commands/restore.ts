import { IncompleteError } from '../../archive/reporter.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import type { AllCopies } from '../../backup/catalog/all-copies.js';
import type { RunSelector } from '../../backup/catalog/choose-run.js';
import type { Run } from '../../backup/records/run.js';
import { shownName } from '../../backup/names/host-names.js';
import { placesText, timeOfRun } from '../../backup/names/labels.js';
import type { Plan } from '../../backup/plan/plan.js';
import { requireLocalTarget } from '../../backup/restoring/local-target.js';
import type { OlderCopy } from '../../backup/restoring/older-copies.js';
import type { RestorePlan, RestoreStep } from '../../backup/restoring/restore-plan.js';
import { describeError, hasCode, usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted, parseCount } from '../../shared/text/counted.js';
import { printable, quotedName, shellQuoted } from '../../shared/text/quoting.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { printBackups, rebuild } from './restore-catalog.js';
import { printContent } from './restore-content.js';
import { defineCommand, textOption, valueOption } from '../command.js';
import { formatDate } from '../dates.js';
import { LineOutput, printEach, printLines } from '../line-output.js';
import {
  atFlag,
  KEY_FILE_FLAG,
  loadCatalog,
  loadPlan,
  PLAN_FLAG,
  planTerminal,
  warnOfAbsentFolders,
  type PlanTerminal,
} from '../plan-commands.js';
import { complain } from '../program.js';

interface RestoreFlags
  extends
    AddressFlags,
    Partial<
      Record<'list' | 'dryRun' | 'backups' | 'rebuildCatalog' | 'delete' | 'ownersByName' | 'json', boolean | undefined>
    > {
  plan?: string | undefined;
  at?: RunSelector | undefined;
  to?: string | undefined;
  host?: string | undefined;
  copy?: string | undefined;
  keyFile?: string | undefined;
  stdout?: string | undefined;
  stripComponents?: number | undefined;
  patterns?: string[] | undefined;
}

const dateOf = (id: string): string => formatDate(timeOfRun(id), 'second');

function stepLine({ part: { run, archive }, members, volumes }: RestoreStep): string {
  const what = `${counted(members, 'member')} of ${archive.stream ?? archive.folder ?? 'the single files'}`;
  const places = placesText(archive.volumes.filter((volume) => volumes.has(volume)));
  return printable(`${what}, level ${run.level} of ${dateOf(run.id)}, from ${places}`);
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

async function describe(chosen: RestorePlan, plan: Plan, terminal: PlanTerminal, flags: RestoreFlags): Promise<void> {
  const { run, catalog, steps } = chosen;
  const { describeChainDamage } = await import('../../backup/catalog/damage.js');
  const damage = describeChainDamage(run, catalog);
  if (damage) terminal.say(`warning: the catalog says of this backup: ${damage}`);
  if (run.problems > 0) {
    terminal.say(
      `this backup had ${counted(run.problems, 'file that was', 'files that were')} not stored exactly; see its log in ${plan.catalog}/logs`,
    );
  }
  printLines(steps.map(stepLine));
  if (!flags.delete) return;
  const { previewDeletions } = await import('../../backup/restoring/restore.js');
  const output = new LineOutput(() => process.stdout);
  const onPath = (path: string): void => output.line(`would delete ${quotedName(path)}`);
  previewDeletions(plan, chosen, { ...terminal.options, to: flags.to ?? '.' }, onPath);
  output.flush();
}

/** Returns the command that restores a pattern from another backup, to where this one would have put it. */
function commandFor({ id }: Run, pattern: string, flags: RestoreFlags): string {
  const { plan, to, host, keyFile, stripComponents, data, store, changer, stdout } = flags;
  const kept = { plan, to, host, 'key-file': keyFile, 'strip-components': stripComponents, data, store, changer };
  const words = Object.entries(kept).flatMap(([flag, value]) => (value === undefined ? [] : [`--${flag}`, `${value}`]));
  if (flags.list) words.push('--list');
  if (flags.dryRun) words.push('--dry-run');
  if (stdout !== undefined) words.push('--stdout');
  return ['tapewire', 'restore', '--at', id, ...words, pattern].map(shellQuoted).join(' ');
}

function olderCopyLine({ name, run }: OlderCopy, flags: RestoreFlags): string {
  if (!run) return `${name}: the catalog has no older copy`;
  const command = commandFor(run, asPlainPattern(shownName(name)), flags);
  return `${name}: there is an older copy, of ${dateOf(run.id)}; to restore it: ${command}`;
}

async function perform(chosen: RestorePlan, plan: Plan, terminal: PlanTerminal, flags: RestoreFlags): Promise<number> {
  const { runRestore } = await import('../../backup/restoring/restore.js');
  const { planContext } = await import('../../backup/running/plan-context.js');
  const onStep = (step: RestoreStep): void => terminal.print(stepLine(step));
  const onOlderCopy = (copy: OlderCopy): void => terminal.say(olderCopyLine(copy, flags));
  try {
    const context = planContext(plan, terminal.options);
    const options = {
      ...context,
      to: flags.to ?? '.',
      firstCopy: flags.copy,
      delete: flags.delete,
      ownersByName: flags.ownersByName,
      onStep,
      onOlderCopy,
    };
    await runRestore(plan, chosen, options);
    return 0;
  } catch (error) {
    if (hasCode(error, 'ERR_KEY')) throw error;
    if (!(error instanceof IncompleteError)) {
      terminal.say(describeError(error));
      terminal.say(
        'the restore is NOT complete: it has stopped here, but every file that it has put in place is whole',
      );
      return EXIT_FAILED;
    }
    terminal.say('the restore is NOT complete: the lines above name all that is missing or inexact');
    return exitStatusFor(error.severity);
  } finally {
    terminal.hideBar();
  }
}

function patternsOf({ stdout, patterns = [] }: RestoreFlags): string[] {
  if (stdout === undefined) return patterns;
  if (stdout === '' || patterns.length > 0) throw usageError('--stdout takes one name, and no patterns');
  return [stdout];
}

async function choose(catalog: AllCopies, flags: RestoreFlags): Promise<RestorePlan> {
  const { planRestore } = await import('../../backup/restoring/restore-plan.js');
  const { requireMatches } = await import('../../backup/restoring/unmatched.js');
  const { stripComponents } = await import('../../backup/restoring/stripping.js');
  const chosen = planRestore(catalog, flags.at, patternsOf(flags), flags.host);
  requireMatches(chosen, (run, pattern) => commandFor(run, pattern, flags));
  return stripComponents(chosen, flags.stripComponents);
}

async function restore(flags: RestoreFlags): Promise<number | void> {
  const plan = await loadPlan(flags.plan);
  if (flags.rebuildCatalog) return rebuild(plan, planTerminal(plan, flags));
  const catalog = await loadCatalog(plan);
  if (flags.backups) return printBackups(plan, catalog, flags);
  if (flags.json) throw usageError('--json goes only with --backups');
  const chosen = await choose(catalog, flags);
  if (chosen.warning) complain('tapewire', `warning: ${chosen.warning}`);
  if (chosen.patterns.length === 0 && !chosen.only) await warnOfAbsentFolders(plan, chosen.run);
  if (flags.list) return printNames(chosen);
  if (flags.stdout !== undefined) {
    const terminal = planTerminal(plan, flags);
    return printContent(chosen, plan, terminal, {
      firstCopy: flags.copy,
      onOlderCopy: (copy) => terminal.say(olderCopyLine(copy, flags)),
    });
  }
  if (chosen.only?.host !== undefined && flags.to === undefined) {
    throw usageError(`say with --to which folder stands for the root of ${chosen.only.host}`);
  }
  printLines([headline(chosen.run, flags)]);
  const terminal = planTerminal(plan, flags);
  return flags.dryRun ? describe(chosen, plan, terminal, flags) : perform(chosen, plan, terminal, flags);
}

export const restoreCommand = defineCommand({
  name: 'restore',
  summary: 'Restore a backup, asking for each tape by name',
  paragraphs: [
    'Files come back under their full paths, below the folder in --to. A file replaces one of the same name only ' +
      'when it is whole and its checksum is right. Nothing is deleted without --delete.',
  ],
  operands: {
    patterns: { type: 'string', array: true, describe: 'Whole paths or shell patterns (default: everything)' },
  },
  flags: {
    at: atFlag('Use the latest backup up to this time, or the one whose id starts so (default: the latest)'),
    to: valueOption('DIR', 'The folder on this machine to restore into (default: the current one)', requireLocalTarget),
    'strip-components': {
      ...valueOption('N', 'Take this many folders off the front of each path', (text) =>
        parseCount(text, '--strip-components'),
      ),
      conflicts: ['delete', 'stdout'],
    },
    host: textOption('HOST', "Restore only this host, directly into --to; localhost means the plan's own folders"),
    stdout: {
      ...textOption('NAME', 'Write the content of this stream or file to standard output'),
      conflicts: ['to', 'delete', 'list', 'dry-run', 'backups', 'rebuild-catalog'],
    },
    copy: textOption('NAME', 'Read this copy first, and another only where it fails'),
    'key-file': KEY_FILE_FLAG,
    delete: { type: 'boolean', describe: 'Delete, in the restored folders, what the backup does not have' },
    'owners-by-name': { type: 'boolean', describe: 'Give owners the numbers that their names have on this machine' },
    list: { type: 'boolean', describe: 'Only print the names that would be restored' },
    'dry-run': { type: 'boolean', describe: 'Only print the tapes that would be read, and what would be deleted' },
    backups: { type: 'boolean', describe: "Only print the catalog's backups" },
    json: { type: 'boolean', describe: 'With --backups, print JSON', conflicts: 'rebuild-catalog' },
    'rebuild-catalog': {
      type: 'boolean',
      describe: 'Read tapes, and add the backups on them to the catalog',
      conflicts: ['list', 'dry-run', 'at', 'to', 'host'],
    },
    plan: PLAN_FLAG,
    ...ADDRESS_FLAGS,
    window: TRANSFER_FLAGS.window,
  },
  exitStatus:
    'The exit status is 0 if everything is restored, 1 if the backup lacks some files or has them inexactly, ' +
    'and 2 if files could not be restored.',
  examples: [
    ['tapewire restore --to /mnt/new', 'Restore everything, as it was at the last backup.'],
    ['tapewire restore --at 2026-12-01 --to /tmp/old "home/me/*.odt"', 'Restore some files, as they were that day.'],
    ['tapewire restore --strip-components 2 --to mine /home/me', 'Put what is in /home/me directly into a folder.'],
    ['tapewire restore --stdout db/all.sql >all.sql', 'Get one stream back.'],
    ['tapewire restore --rebuild-catalog', 'Get a lost catalog back from the tapes.'],
  ],
  manual: 'bad-day.md',
  run: restore,
});
