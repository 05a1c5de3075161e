import type { VerifyScope } from '../../backup/checking/verify-scope.js';
import type { VerifyProblem, RunResult } from '../../backup/checking/verification.js';
import { inCopy, MAIN_COPY } from '../../backup/names/copy-names.js';
import { shownName } from '../../backup/names/host-names.js';
import type { Plan } from '../../backup/plan/plan.js';
import { exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { ADDRESS_FLAGS, TRANSFER_FLAGS, type AddressFlags } from '../address-flags.js';
import { defineCommand, textOption } from '../command.js';
import { printLines } from '../line-output.js';
import { atFlag, KEY_FILE_FLAG, loadPlan, PLAN_FLAG, planTerminal, warnOfAbsentFolders } from '../plan-commands.js';

interface VerifyFlags extends AddressFlags, VerifyScope {
  plan?: string | undefined;
  keyFile?: string | undefined;
}

const PROBLEM_WORDS: Record<VerifyProblem['kind'], string> = {
  damaged: 'DAMAGED',
  unchecked: 'NOT CHECKED',
  note: 'note',
};

function problemLine({ kind, copy, run, name, reason }: VerifyProblem): string {
  const what = name === undefined ? '' : `${shownName(name)} in `;
  return `${PROBLEM_WORDS[kind]}: ${what}backup ${run.id}${inCopy(copy)}: ${reason}`;
}

function resultLine({ copy, run, counts, inherited, away, wasRead }: RunResult): string {
  const findings = [
    counts.damaged > 0 && `${counts.damaged} DAMAGED`,
    inherited > 0 && `${inherited} DAMAGED in the lower levels that it needs`,
    counts.unchecked > 0 && `${counts.unchecked} NOT CHECKED`,
  ].filter(Boolean);
  const intact = counts.note > 0 ? 'its files are intact, but see the notes above' : 'intact';
  const inexact = run.problems > 0 ? ` (${counted(run.problems, 'file was', 'files were')} not stored exactly)` : '';
  const outcome = findings.join(', ') || (wasRead ? intact : 'not read');
  const unread = away.length > 0 ? `; to read ${away.join(', ')}, which may be off site, pass --copy ${copy}` : '';
  return `backup ${run.id}, level ${run.level}${inCopy(copy)}: ${outcome}${inexact}${unread}`;
}

function lackLine(copy: string): string {
  const next = copy === MAIN_COPY ? 'make a level 0' : `run "tapewire copy ${copy} --at now"`;
  return `the copy ${copy} does not have all of this backup; ${next}`;
}

function severityOf(results: RunResult[]): 'failed' | 'inexact' | undefined {
  if (results.some(({ counts }) => counts.damaged + counts.unchecked > 0)) return 'failed';
  return results.some(({ counts }) => counts.note > 0) ? 'inexact' : undefined;
}

async function verifySource(plan: Plan, flags: VerifyFlags): Promise<number> {
  const { options, print, hideBar } = planTerminal(plan, flags);
  const { planContext } = await import('../../backup/running/plan-context.js');
  const { verifyWithSource } = await import('../../backup/checking/verify-source.js');
  const { differenceLine, sourceVerdict } = await import('../source-verdict.js');
  const { results, comparison, lacking, intact, doubts } = await verifyWithSource(plan, flags.at, {
    ...planContext(plan, options),
    onVerifyProblem: (problem) => print(problemLine(problem)),
    onDifference: (difference) => print(differenceLine(difference)),
  }).finally(hideBar);
  const copies = {
    copiesIntact: intact.length,
    copiesWanted: 1 + (plan.copies?.length ?? 0),
    tapesOk: !severityOf(results),
    doubts,
  };
  const { line, status } = sourceVerdict(comparison, copies);
  printLines([...results.map(resultLine), ...lacking.map(lackLine), line]);
  return status;
}

async function verify(flags: VerifyFlags): Promise<number> {
  const plan = await loadPlan(flags.plan);
  if (flags.source) return verifySource(plan, flags);
  const { options, print, say, hideBar } = planTerminal(plan, flags);
  const { planContext } = await import('../../backup/running/plan-context.js');
  const { verifyBackups } = await import('../../backup/checking/verify.js');
  const context = planContext(plan, options);
  const onVerifyProblem = (problem: VerifyProblem): void => print(problemLine(problem));
  const results = await verifyBackups(plan, flags, { ...context, onVerifyProblem }).finally(hideBar);
  printLines(results.map(resultLine));
  if (plan.copies?.length && results.some(({ counts }) => counts.damaged > 0)) {
    say(
      'a restore takes what is damaged from another copy; "tapewire copy" replaces a damaged copy, and a level 0 the main one',
    );
  }
  const read = results.filter(({ wasRead }) => wasRead).sort((a, b) => a.run.order - b.run.order);
  const latest = flags.tape === undefined && !flags.all ? read.at(-1) : undefined;
  if (latest) await warnOfAbsentFolders(plan, latest.run);
  return exitStatusFor(severityOf(results));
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
