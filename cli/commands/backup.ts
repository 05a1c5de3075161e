import type { CatalogArchive, Run } from '../../backup/catalog/run.js';
import { placesText } from '../../backup/labels.js';
import type { Plan } from '../../backup/plan.js';
import { printable } from '../../shared/text/quoting.js';
import { formatSize, parseCount } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { BufferReport } from '../buffer-report.js';
import { BackupLog } from '../backup-log.js';
import { printLines, valueOption, type Command } from '../command.js';
import { loadPlan, PLAN_FLAG, planContext, planFile, type PlanContext } from '../plan-context.js';
import { complain, describeError, EXIT_FAILED, exitStatusFor } from '../program.js';
import { runHook } from '../terminal.js';

interface BackupFlags extends AddressFlags {
  plan?: string | undefined;
  level: number;
  overwrite?: boolean | undefined;
  newTape?: boolean | undefined;
  acceptSourceChange?: boolean | undefined;
}

const DOES_NOT_COUNT = 'this run does not count as a backup';

function archiveLine({ folder, members, bytes, volumes }: CatalogArchive): string {
  return `${folder ?? 'single files'}: ${members} members, ${formatSize(bytes)}, on ${placesText(volumes)}`;
}

function runLine({ id, level, problems }: Run, logFile: string): string {
  const flaws = problems > 0 ? `, but ${problems} files are NOT exact; see ${logFile}` : '';
  return `backup ${id}, level ${level}, is stored${flaws}`;
}

/** Runs on-finish, and gives the exit status. */
async function finish(plan: Pick<Plan, 'tape' | 'onFinish'>, status: number, log?: BackupLog): Promise<number> {
  if (!plan.onFinish) return status;
  try {
    await runHook(plan.onFinish, { TAPE: plan.tape, TAPEWIRE_STATUS: status, TAPEWIRE_LOG: log?.path ?? '/dev/null' });
    return status;
  } catch (error) {
    const line = `on-finish: ${describeError(error)}`;
    complain('tapewire', line);
    log?.add(line);
    return EXIT_FAILED;
  }
}

/** Only a warning, since a tape may be kept off site. */
async function warnOfLackingTapes(needed: string[], { fetcher, say }: PlanContext): Promise<void> {
  if (needed.length === 0) return;
  const lacking = await fetcher.lacking(needed);
  if (lacking.length === 0) return;
  const next = 'if they are gone for good, run a level 0';
  say(`warning: this backup builds on tapes that the changer does not have: ${lacking.join(', ')}; ${next}`);
}

async function backUp(flags: BackupFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const log = new BackupLog(plan.catalog);
  const context = planContext(plan, flags, (line) => log.add(line));
  const report = (line: string): void => {
    context.hideBar();
    printLines([printable(line)]);
    log.add(line);
  };

  log.add(`level ${flags.level} to ${plan.tape} begins`);
  const buffer = new BufferReport();
  let status: number;
  try {
    const { runBackup } = await import('../../backup/storing/backup.js');
    const { run, severity, unseenTapes } = await runBackup(plan, {
      ...context,
      onDriveBuffer: buffer.note,
      level: flags.level,
      overwrite: flags.overwrite,
      newTape: flags.newTape,
      acceptSourceChange: flags.acceptSourceChange,
      onArchive: (archive) => report(archiveLine(archive)),
    });
    await warnOfLackingTapes(unseenTapes, context);
    report(runLine(run, log.path) + buffer.summary);
    status = exitStatusFor(severity);
  } catch (error) {
    context.say(describeError(error));
    context.say(DOES_NOT_COUNT);
    status = EXIT_FAILED;
  }
  status = await finish(plan, status, log);
  log.add(`exit status ${status}`);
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
  const { salvagePlan } = await import('../../backup/plan.js');
  const file = planNamedIn(words);
  const plan = await loadPlan(file).catch(() => undefined);
  const log = plan && new BackupLog(plan.catalog);
  for (const line of [describeError(error), DOES_NOT_COUNT]) {
    complain('tapewire', line);
    log?.add(line);
  }
  return finish(plan ?? salvagePlan(planFile(file)), EXIT_FAILED, log);
}

export const backupCommand: Command = (parser, run) =>
  parser.command(
    'backup',
    "Append a plan's folders to a tape, and note them in the catalog",
    (command) =>
      command
        .options({
          level: {
            ...valueOption('0 is everything; N is what changed since the latest lower level', (text) =>
              parseCount(text, '--level', 9),
            ),
            demandOption: true,
          },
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
        .example('$0 backup --level 0', 'The weekly full dump')
        .example('$0 backup --level 1 --plan /etc/tapewire/backup.toml', 'What changed since'),
    (flags) => run(() => backUp(flags)),
  );
