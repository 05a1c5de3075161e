// The wording of `verify --source`: a line for each difference, and whether it is safe to delete the source.
import type { Difference, DifferenceKind, SourceComparison } from '../backup/checking/source-differences.js';
import { shownName } from '../backup/names/host-names.js';
import { ROOT } from '../backup/records/entries.js';
import { exitStatusFor } from '../shared/system/exit-status.js';
import { counted } from '../shared/text/counted.js';
import { printable, quotedName } from '../shared/text/quoting.js';
import { formatSize } from '../shared/text/sizes.js';

export interface CopyState {
  /** How many copies were read, and found to have the whole backup intact. */
  copiesIntact: number;
  /** How many copies the plan asks for, the first one included. */
  copiesWanted: number;
  /** False if anything on a tape was damaged, or could not be checked. */
  tapesOk: boolean;
  /** Further reasons against deleting, in words. */
  doubts?: string[];
}

export interface Verdict {
  line: string;
  status: number;
}

const WORDS: Record<DifferenceKind, { heading: string; summary: string }> = {
  changed: { heading: 'CHANGED', summary: 'changed' },
  new: { heading: 'NEW', summary: 'new' },
  missed: { heading: 'NOT STORED', summary: 'missed or inexact' },
  unreadable: { heading: 'UNREADABLE', summary: 'unreadable' },
  excluded: { heading: 'EXCLUDED', summary: 'excluded' },
  mount: { heading: 'NOT STORED', summary: 'mounted and not stored' },
  uncompared: { heading: 'NOT COMPARED', summary: 'not compared' },
  gone: { heading: 'gone', summary: 'only in the backup' },
};

export function differenceLine({ kind, name, reason }: Difference): string {
  return `${WORDS[kind].heading}: ${quotedName(name === ROOT ? '/' : shownName(name))}: ${printable(reason)}`;
}

function describeDifferences({ differences, kinds }: SourceComparison): string {
  const losses = (Object.keys(WORDS) as DifferenceKind[]).filter((kind) => kind !== 'gone' && kinds[kind]);
  const counts = losses.map((kind) => `${kinds[kind]} ${WORDS[kind].summary}`);
  return `the backup may lack ${counted(differences, 'file or folder', 'files or folders')} (${counts.join(', ')})`;
}

function doubtsAbout({ copiesIntact, copiesWanted, tapesOk }: CopyState): string[] {
  if (copiesIntact === 0) return ['no copy of the backup was found intact'];
  if (copiesIntact < copiesWanted) {
    return [`only ${copiesIntact} of ${copiesWanted} copies ${copiesIntact === 1 ? 'was' : 'were'} found intact`];
  }
  return tapesOk ? [] : ['the tapes did not pass their check'];
}

/** The status is 0 only if it is safe, 2 if a copy or a file could not be shown to be right, and else 1. */
export function sourceVerdict(comparison: SourceComparison, copies: CopyState): Verdict {
  const { files, bytes, differences, kinds } = comparison;
  const doubts = doubtsAbout(copies).concat(copies.doubts ?? []);
  const hasFailed = doubts.length > 0 || Boolean(kinds.unreadable) || Boolean(kinds.uncompared);
  if (differences > 0) doubts.unshift(describeDifferences(comparison));
  // A disk that is not mounted looks like a source with nothing to lose.
  else if (files === 0) doubts.unshift('it has no file to compare');
  if (doubts.length > 0) {
    const line = `NOT safe to delete the source: ${doubts.join('; ')}`;
    return { line, status: exitStatusFor(hasFailed ? 'failed' : 'inexact') };
  }
  const same = `${counted(files, 'file')} (${formatSize(bytes)}) ${files === 1 ? 'matches' : 'match'} the backup`;
  const intact =
    copies.copiesIntact === 1 ? 'whose only copy is intact' : `which has ${copies.copiesIntact} intact copies`;
  return { line: `safe to delete the plan's folders and files: ${same}, ${intact}`, status: 0 };
}
