import type { VerifyScope } from '../../backup/checking/verify-scope.js';
import { problemLine, resultLine, severityOf } from '../../backup/checking/verify-lines.js';
import type { VerifyOptions, VerifyProblem } from '../../backup/checking/verification.js';
import { MAIN_COPY } from '../../backup/names/copy-names.js';
import type { Plan } from '../../backup/plan/plan.js';
import type { Verified } from '../../backup/running/verify-job.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { defineCommand, textOption } from '../command.js';
import { printLines } from '../line-output.js';
import {
  atFlag,
  KEY_FILE_FLAG,
  loadPlan,
  PLAN_FLAG,
  planTerminal,
  warnOfAbsentFolders,
  type PlanTerminal,
} from '../plan-commands.js';

interface VerifyFlags extends AddressFlags, VerifyScope {
  plan?: string | undefined;
  keyFile?: string | undefined;
}

function lackLine(copy: string): string {
  const next = copy === MAIN_COPY ? 'make a level 0' : `run "tapewire copy ${copy} --at now"`;
  return `the copy ${copy} does not have all of this backup; ${next}`;
}

async function verifySource(
  plan: Plan,
  flags: VerifyFlags,
  context: VerifyOptions,
  { print, hideBar }: PlanTerminal,
): Promise<Verified> {
  const { verifyWithSource } = await import('../../backup/checking/verify-source.js');
  const { differenceLine, sourceVerdict } = await import('../source-verdict.js');
  const { results, comparison, lacking, intact, doubts } = await verifyWithSource(plan, flags.at, {
    ...context,
    onDifference: (difference) => print(differenceLine(difference)),
  }).finally(hideBar);
  const copies = {
    copiesIntact: intact.length,
    copiesWanted: 1 + (plan.copies?.length ?? 0),
    tapesOk: !severityOf(results),
    doubts,
  };
  const verdict = sourceVerdict(comparison, copies);
  printLines([...results.map(resultLine), ...lacking.map(lackLine), verdict.line]);
  return { results, verdict };
}

async function verifyTapes(
  plan: Plan,
  flags: VerifyFlags,
  context: VerifyOptions,
  { say, hideBar }: PlanTerminal,
): Promise<Verified> {
  const { verifyBackups } = await import('../../backup/checking/verify.js');
  const results = await verifyBackups(plan, flags, context).finally(hideBar);
  printLines(results.map(resultLine));
  if (plan.copies?.length && results.some(({ counts }) => counts.damaged > 0)) {
    say(
      'a restore takes what is damaged from another copy; "tapewire copy" replaces a damaged copy, and a level 0 the main one',
    );
  }
  const read = results.filter(({ wasRead }) => wasRead).sort((a, b) => a.run.order - b.run.order);
  const latest = flags.tape === undefined && !flags.all ? read.at(-1) : undefined;
  if (latest) await warnOfAbsentFolders(plan, latest.run);
  return { results };
}

async function verify(flags: VerifyFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const terminal = planTerminal(plan, flags);
  const { verifyWithAlarms } = await import('../../backup/running/verify-job.js');
  const onVerifyProblem = (problem: VerifyProblem): void => terminal.print(problemLine(problem));
  const { status, error } = await verifyWithAlarms(plan, flags, { ...terminal.options, onVerifyProblem }, (context) =>
    (flags.source ? verifySource : verifyTapes)(plan, flags, context, terminal),
  );
  if (error) throw error;
  return status;
}

export const verifyCommand = defineCommand({
  name: 'verify',
  summary: 'Check tapes against the catalog, and name each damaged file',
  flags: {
    at: atFlag('Check the backup of this time or id, and its lower levels (default: the latest)'),
    tape: { ...textOption('NAME', 'Check all that is on the tape of this name'), conflicts: ['at', 'all'] },
    all: { type: 'boolean', describe: 'Check every backup in the catalog', conflicts: 'at' },
    copy: textOption('NAME', "Check only this copy; main stands for the plan's own tapes (default: every copy)"),
    source: {
      type: 'boolean',
      describe: 'Also compare the backup with the files as they are now, and say whether it is safe to delete them',
      conflicts: ['tape', 'all', 'copy'],
    },
    'key-file': { ...KEY_FILE_FLAG, describe: 'Also prove that this private key opens the encrypted backups' },
    plan: PLAN_FLAG,
    ...ADDRESS_FLAGS,
    window: TRANSFER_FLAGS.window,
  },
  exitStatus:
    'The exit status is 0 if all is intact, 1 if a copy is yet to be made or there is damage that costs no file, ' +
    'and 2 if files are damaged or could not be checked. With --source, it is 0 only if deleting is safe.',
  examples: [
    ['tapewire verify', 'Check the latest backup, and its lower levels.'],
    ['tapewire verify --tape monday', 'Check one tape.'],
  ],
  manual: 'backups.md',
  run: verify,
});
