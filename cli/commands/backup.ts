import { appendFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { CatalogArchive, Run } from '../../backup/catalog.js';
import { runId } from '../../backup/labels.js';
import { placesText } from '../../backup/tape-mounts.js';
import { printable } from '../../shared/text/quoting.js';
import { formatSize, parseCount } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { printLines, valueOption, type Command } from '../command.js';
import { loadPlan, PLAN_FLAG, planContext } from '../plan-context.js';
import { describeError, EXIT_FAILED, exitStatusFor } from '../program.js';
import { runHook } from '../terminal.js';

interface BackupFlags extends AddressFlags {
  plan?: string | undefined;
  level: number;
  overwrite?: boolean | undefined;
}

function archiveLine(archive: CatalogArchive): string {
  const { folder, members, bytes } = archive;
  return `${folder ?? 'single files'}: ${members} members, ${formatSize(bytes)}, on ${placesText(archive)}`;
}

function runLine({ id, level, problems }: Run, logFile: string): string {
  const flaws = problems > 0 ? `, but ${problems} files are NOT exact; see ${logFile}` : '';
  return `backup ${id}, level ${level}, is stored${flaws}`;
}

async function backUp(flags: BackupFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const logFile = join(plan.catalog, 'logs', `${runId(Date.now())}.log`);
  mkdirSync(join(logFile, '..'), { recursive: true, mode: 0o700 });
  const log = (line: string): void => appendFileSync(logFile, `${new Date().toISOString()} ${printable(line)}\n`);
  const context = planContext(plan, log);
  const report = (line: string): void => {
    context.hideBar();
    printLines([printable(line)]);
    log(line);
  };

  log(`level ${flags.level} to ${plan.tape} begins`);
  let status: number;
  try {
    const { runBackup } = await import('../../backup/backup.js');
    const { run, severity } = await runBackup(plan, {
      ...addressOptions(flags),
      ...context,
      level: flags.level,
      overwrite: flags.overwrite,
      onArchive: (archive) => report(archiveLine(archive)),
    });
    report(runLine(run, logFile));
    status = exitStatusFor(severity);
  } catch (error) {
    context.say(describeError(error));
    context.say('this run does not count as a backup');
    status = EXIT_FAILED;
  }
  try {
    if (plan.onFinish) {
      await runHook(plan.onFinish, { TAPE: plan.tape, TAPEWIRE_STATUS: status, TAPEWIRE_LOG: logFile });
    }
  } catch (error) {
    context.say(`on-finish: ${describeError(error)}`);
    status = EXIT_FAILED;
  }
  log(`exit status ${status}`);
  return status;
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
          ...ADDRESS_FLAGS,
          window: TRANSFER_FLAGS.window,
        })
        .epilogue('Exit status: 0 all is stored; 1 stored, but files changed while being read; 2 something failed.')
        .example('$0 backup --level 0', 'The weekly full dump')
        .example('$0 backup --level 1 --plan /etc/tapewire/backup.toml', 'What changed since'),
    (flags) => run(() => backUp(flags)),
  );
