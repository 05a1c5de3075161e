import { parseArgs } from 'node:util';
import { uncheckedPlace } from '../../backup/plan/drive-variables.js';
import type { Plan } from '../../backup/plan/plan.js';
import type { DryRun, PredictedTape } from '../../backup/running/dry-run.js';
import type { PartEstimate } from '../../backup/storing/estimate.js';
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { counted, parseCount } from '../../shared/text/counted.js';
import { quotedName } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { defineCommand, valueOption } from '../command.js';
import { LineOutput } from '../line-output.js';
import { loadPlan, PLAN_FLAG, planTerminal } from '../plan-commands.js';
import { complain } from '../program.js';

interface BackupFlags
  extends
    AddressFlags,
    Partial<
      Record<'overwrite' | 'newTape' | 'acceptSourceChange' | 'stopEncrypting' | 'dryRun' | 'list', boolean | undefined>
    > {
  plan?: string | undefined;
  level?: number | undefined;
}

const USES: Record<PredictedTape['use'], string> = {
  append: 'appended to',
  blank: 'blank',
  unknown: 'if it proves blank',
  recycle: 'RECYCLED, as nothing on it is kept',
};

function partLine({ folder, files, bytes, failure }: PartEstimate): string {
  const what =
    failure === undefined ? `${counted(files, 'file')}, ${formatSize(bytes)}` : `would NOT be stored: ${failure}`;
  return `  ${folder ?? 'single files'}: ${what}`;
}

function tapeLines({ tapes, hasChanger, shortage }: DryRun): string[] {
  const lines = tapes.map(({ name, use, room }, index) => {
    const condition = index > 0 && tapes[index - 1]?.room === undefined ? 'if that fills, ' : '';
    return `  ${condition}${name}: ${USES[use]}${room === undefined ? '' : `, with room for ${formatSize(room)}`}`;
  });
  if (shortage) {
    return ['The run would FAIL for want of a tape:', ...lines, ...shortage.map((line) => `  ${line}`)];
  }
  if (hasChanger) return ['It would write on these tapes:', ...lines];
  const start = 'It would write on the tape in the drive, and ask for more';
  return lines.length > 0 ? [`${start} by name:`, ...lines] : [`${start} as they fill.`];
}

function unknownTapesLine({ unknownTapes: strangers }: DryRun): string[] {
  if (strangers.length === 0) return [];
  return [
    `But before it recycles or fails, it would look at ${strangers.join(', ')}, and take any that is empty or forgotten.`,
  ];
}

function dryRunLines(dryRun: DryRun): string[] {
  const { level, base, parts, bytes } = dryRun;
  const since = base === undefined ? '' : ` on top of ${base}`;
  return [
    `A level ${level}${since} would store about ${formatSize(bytes)}:`,
    ...parts.map(partLine),
    ...tapeLines(dryRun),
    ...unknownTapesLine(dryRun),
  ];
}

async function printDryRun(plan: Plan, flags: BackupFlags): Promise<number> {
  const { level, overwrite, acceptSourceChange, stopEncrypting } = flags;
  const { options, print, say } = planTerminal(plan, flags);
  const { planContext } = await import('../../backup/running/plan-context.js');
  const { dryRunBackup } = await import('../../backup/running/dry-run.js');
  const names = new LineOutput(() => process.stdout);
  const onName = flags.list ? (name: string): void => names.line(quotedName(name)) : undefined;
  if (plan.onStart) say('on-start is not run, so what it would make is not counted');
  if (plan.streams?.length) say('no command of a stream is run, so each counts with the size that it had last');
  const dryRun = await dryRunBackup(plan, {
    ...planContext(plan, options),
    level,
    overwrite,
    acceptSourceChange,
    stopEncrypting,
    onName,
  });
  names.flush();
  for (const line of dryRunLines(dryRun)) print(line);
  for (const { name, tape, levels } of plan.copies ?? []) {
    if (levels?.includes(dryRun.level) ?? true) {
      print(`It would then be copied to ${name}, whose tapes in ${tape} are not looked at now.`);
    }
  }
  const wouldFail = dryRun.shortage !== undefined || dryRun.parts.some(({ failure }) => failure !== undefined);
  return wouldFail ? EXIT_FAILED : 0;
}

async function backUp(flags: BackupFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  if (flags.dryRun || flags.list) return printDryRun(plan, flags);
  const { level, overwrite, newTape, acceptSourceChange, stopEncrypting } = flags;
  const { options, print } = planTerminal(plan, flags);
  const { backUpWithAlarms } = await import('../../backup/running/backup-job.js');
  const { status } = await backUpWithAlarms(plan, {
    ...options,
    level,
    overwrite,
    newTape,
    acceptSourceChange,
    stopEncrypting,
    onReport: print,
  });
  return status;
}

/** Reports a backup that a mistake in its flags or its plan kept from starting, and returns the exit status. */
export async function reportUnstartedBackup(words: string[], error: unknown): Promise<number> {
  const say = (line: string): void => complain('tapewire', line);
  // The command line may be the mistake, so it is read leniently.
  const text = { type: 'string' } as const;
  const options = { plan: text, data: text, store: text, changer: text };
  const { values } = parseArgs({ args: words, options, strict: false });
  // A dry run raises no alarm.
  if (values['dry-run'] === true || values.list === true) {
    say(describeError(error));
    return EXIT_FAILED;
  }
  const file = values.plan;
  const plan = typeof file === 'boolean' ? undefined : await loadPlan(file).catch(() => undefined);
  if (!plan) {
    say(describeError(error));
    say('this run does not count as a backup; without a readable plan, on-finish and metrics-file are not used');
    return EXIT_FAILED;
  }
  const { reportUnstartedRun } = await import('../../backup/running/backup-job.js');
  const place = uncheckedPlace({ dataFolder: values.data, store: values.store, changer: values.changer });
  const { status } = await reportUnstartedRun(plan, error, { ...place, onNotice: say });
  return status;
}

export const backupCommand = defineCommand({
  name: 'backup',
  summary: "Append a plan's folders to a tape, and note them in the catalog",
  paragraphs: [
    'A plan is a TOML file that names a drive in "tape", and what to store in "folders". Level 0 stores everything. ' +
      'A higher level stores what has changed since the latest lower one.',
  ],
  flags: {
    level: valueOption('N', 'The level, from 0 to 9 (default: 0 if full-every has passed, and otherwise 1)', (text) =>
      parseCount(text, '--level', 9),
    ),
    'dry-run': { type: 'boolean', describe: 'Only say how much would be stored, and on which tapes' },
    list: { type: 'boolean', describe: 'As --dry-run, with the name of each file' },
    plan: PLAN_FLAG,
    overwrite: {
      type: 'boolean',
      describe: 'Write the tape that is in the drive from its start, and forget what was on it',
    },
    'new-tape': { type: 'boolean', describe: "Confirm that the cartridge has never held this plan's backups" },
    'accept-source-change': {
      type: 'boolean',
      describe: 'Go on though a mount of the last backup is gone, or a folder has been replaced by an empty one',
    },
    'stop-encrypting': { type: 'boolean', describe: 'Confirm that the plan has no encrypt-to any more' },
    ...ADDRESS_FLAGS,
    window: TRANSFER_FLAGS.window,
  },
  exitStatus:
    'The exit status is 0 if everything is stored, 1 if files changed while they were read, and 2 if something failed.',
  examples: [
    ['tapewire backup', 'Store everything if a full backup is due, and otherwise what has changed.'],
    ['tapewire backup --level 0 --plan /etc/tapewire/backup.toml', 'Make a full backup now.'],
  ],
  manual: 'backups.md',
  run: backUp,
});
