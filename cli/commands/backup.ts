import type { Plan } from '../../backup/plan/plan.js';
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { quotedName } from '../../shared/text/quoting.js';
import { parseCount } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { valueOption, type Command } from '../command.js';
import { dryRunLines } from '../dry-run-text.js';
import { LineOutput } from '../line-output.js';
import { loadPlan, PLAN_FLAG, planFile, planTerminal } from '../plan-context.js';
import { complain } from '../program.js';

interface BackupFlags
  extends
    AddressFlags,
    Partial<Record<'overwrite' | 'newTape' | 'acceptSourceChange' | 'dryRun' | 'list', boolean | undefined>> {
  plan?: string | undefined;
  level?: number | undefined;
}

async function foresee(plan: Plan, flags: BackupFlags): Promise<number> {
  const { level, overwrite, acceptSourceChange } = flags;
  const { options, print, say } = planTerminal(plan, flags);
  const { planContext } = await import('../../backup/running/plan-context.js');
  const { foreseeBackup } = await import('../../backup/running/dry-run.js');
  const names = new LineOutput(() => process.stdout);
  const onName = flags.list ? (name: string): void => names.line(quotedName(name)) : undefined;
  if (plan.onStart) say('on-start is not run, so what it would make is not counted');
  const dryRun = await foreseeBackup(plan, {
    ...planContext(plan, options),
    level,
    overwrite,
    acceptSourceChange,
    onName,
  });
  names.flush();
  for (const line of dryRunLines(dryRun)) print(line);
  const wouldFail = dryRun.shortage !== undefined || dryRun.parts.some(({ failure }) => failure !== undefined);
  return wouldFail ? EXIT_FAILED : 0;
}

async function backUp(flags: BackupFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  if (flags.dryRun || flags.list) return foresee(plan, flags);
  const { level, overwrite, newTape, acceptSourceChange } = flags;
  const { options, print } = planTerminal(plan, flags);
  const { attendRun } = await import('../../backup/running/attended-run.js');
  const { status } = await attendRun(plan, {
    ...options,
    level,
    overwrite,
    newTape,
    acceptSourceChange,
    onReport: print,
  });
  return status;
}

/** The last `--plan` of a command line that could not be parsed. */
function planNamedIn(words: string[]): string | undefined {
  const at = words.findLastIndex((word) => word === '--plan' || word.startsWith('--plan='));
  const flag = words[at];
  return flag === '--plan' ? (words[at + 1] ?? '') : flag?.slice('--plan='.length);
}

/** For a run that a mistake in its flags or its plan has kept from starting. Gives the exit status. */
export async function reportUnstartedBackup(words: string[], error: unknown): Promise<number> {
  const say = (line: string): void => complain('tapewire', line);
  // A dry run raises no alarm.
  if (words.includes('--dry-run') || words.includes('--list')) {
    say(describeError(error));
    return EXIT_FAILED;
  }
  const { salvagePlan } = await import('../../backup/plan/salvage.js');
  const { attendUnstartedRun } = await import('../../backup/running/attended-run.js');
  const file = planNamedIn(words);
  const plan = await loadPlan(file).catch(() => salvagePlan(planFile(file)));
  const { status } = await attendUnstartedRun(plan, error, say);
  return status;
}

export const backupCommand: Command = (parser, run) =>
  parser.command(
    'backup',
    "Append a plan's folders to a tape, and note them in the catalog",
    (command) =>
      command
        .options({
          level: valueOption(
            '0 is everything; N is what changed since the latest lower level (default: by full-every)',
            (text) => parseCount(text, '--level', 9),
          ),
          'dry-run': { type: 'boolean', describe: 'Only say how much would be stored, and on which tapes' },
          list: { type: 'boolean', describe: 'As --dry-run, with the name of each file' },
          plan: PLAN_FLAG,
          overwrite: { type: 'boolean', describe: 'Write each tape from its start, and forget what was on it' },
          'new-tape': {
            type: 'boolean',
            describe: "The cartridge has never held this plan's backups, so build on them",
          },
          'accept-source-change': {
            type: 'boolean',
            describe: 'Go on though a folder is no longer a mount point, or is another, empty one',
          },
          ...ADDRESS_FLAGS,
          window: TRANSFER_FLAGS.window,
        })
        .epilogue('Exit status: 0 all is stored; 1 stored, but files changed while being read; 2 something failed.')
        .example('$0 backup', 'A full dump if one is due, and else what has changed')
        .example('$0 backup --level 0 --plan /etc/tapewire/backup.toml', 'A full dump now'),
    (flags) => run(() => backUp(flags)),
  );
