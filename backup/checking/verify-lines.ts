// What a verify has found, in the words of its output and its log.
import { counted } from '../../shared/text/counted.js';
import { inCopy } from '../names/copy-names.js';
import { shownName } from '../names/host-names.js';
import type { RunResult, VerifyProblem } from './verification.js';

const PROBLEM_WORDS: Record<VerifyProblem['kind'], string> = {
  damaged: 'DAMAGED',
  unchecked: 'NOT CHECKED',
  note: 'note',
};

export function problemLine({ kind, copy, run, name, reason }: VerifyProblem): string {
  const what = name === undefined ? '' : `${shownName(name)} in `;
  return `${PROBLEM_WORDS[kind]}: ${what}backup ${run.id}${inCopy(copy)}: ${reason}`;
}

export function resultLine({ copy, run, counts, inherited, away, wasRead }: RunResult): string {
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

export function severityOf(results: RunResult[]): 'failed' | 'inexact' | undefined {
  if (results.some(({ counts }) => counts.damaged + counts.unchecked > 0)) return 'failed';
  return results.some(({ counts }) => counts.note > 0) ? 'inexact' : undefined;
}
