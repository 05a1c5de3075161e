import type { ForgetScope, Forgotten } from '../../backup/rotation/forget.js';
import { usageError } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import { defineCommand, listOption, textOption } from '../command.js';
import { printLines } from '../line-output.js';
import { loadPlan, PLAN_FLAG } from '../plan-commands.js';
import { complain } from '../program.js';

/** A repeated flag usually means its last value, but here the user would believe that every tape was forgotten. */
function onlyTape(given: string | string[]): string {
  if (typeof given === 'string') return given;
  throw usageError('forget one tape at a time');
}

function outcomeLines({ dropped, dependants, elsewhere }: Forgotten, { tape, dryRun }: ForgetScope): string[] {
  const is = dryRun ? 'would be' : 'is';
  const can = dryRun ? 'could then' : 'can now';
  return [
    ...(tape === undefined ? [] : [`the tape ${tape} ${is} forgotten`]),
    ...dropped.map((id) => `the backup ${id} ${is} forgotten`),
    ...elsewhere.map(({ run, tapes }) => `the backup ${run} is still whole, on ${tapes.join(', ')}`),
    ...dependants.map(
      ({ run, needs }) => `the backup ${run} needs ${needs.join(' and ')}, and ${can} be restored only in part`,
    ),
  ];
}

async function forget(flags: ForgetScope & { plan?: string | undefined }): Promise<void> {
  const plan = await loadPlan(flags.plan);
  const { forgetBackups } = await import('../../backup/rotation/forget.js');
  const outcome = await forgetBackups(plan, flags);
  printLines(outcomeLines(outcome, flags).map(printable));
  const { rotates } = await import('../../backup/rotation/shelf.js');
  if (outcome.hasNamesake) {
    complain('tapewire', `a later tape is also named ${flags.tape}, and stays; if that is lost too, forget it again`);
  } else if (flags.tape !== undefined && rotates(plan)) {
    complain('tapewire', `a backup may then recycle ${flags.tape}; if it is damaged, protect it or take it away`);
  }
  if (outcome.hasWholeBackup) return;
  complain('tapewire', `warning: no whole backup ${flags.dryRun ? 'would be' : 'is'} left; make a level 0`);
}

export const forgetCommand = defineCommand({
  name: 'forget',
  summary: 'Drop backups, or a lost tape, from the catalog',
  paragraphs: ['No tape is touched. A plan that rotates its tapes may then recycle those of the dropped backups.'],
  operands: {
    runs: { type: 'string', array: true, describe: 'Ids of backups, as "tapewire restore --backups" prints them' },
  },
  flags: {
    tape: { ...listOption('NAME', 'A tape that is lost'), coerce: onlyTape },
    copy: textOption(
      'NAME',
      'Forget only in this copy, such as main; alone, forget all of a copy that has left the plan',
    ),
    'dry-run': { type: 'boolean', describe: 'Only say what would be dropped, and what needs it' },
    plan: PLAN_FLAG,
  },
  examples: [
    ['tapewire forget 20261220T020000.000Z', 'Forget one backup.'],
    ['tapewire forget --tape WEB003', 'Forget all that was on a tape.'],
  ],
  manual: 'unattended.md',
  run: forget,
});
