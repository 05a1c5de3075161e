// A command can die before it reaches the script's `run`, as when Node cannot start. So its stand-in first adds a mark
// to a file, and the command adds the opposite mark once it has reported.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../../shared/system/errors.js';
import { counted } from '../../../shared/text/counted.js';

export const BEGUN = '+';
export const SETTLED = '-';

export const tallyIn = (folder: string): string => join(folder, 'tally');

export function startTally(folder: string): void {
  writeFileSync(tallyIn(folder), '');
}

export function noteSettled(folder: string): void {
  attempt(() => appendFileSync(tallyIn(folder), SETTLED));
}

/** Returns why not every command is accounted for, or undefined if all are. */
export function doubtAboutTally(folder: string): string | undefined {
  const marks = attempt(() => readFileSync(tallyIn(folder), 'latin1'));
  if (marks === undefined) return `it has removed ${folder}, without which its commands cannot be watched`;
  const open = marks.split(BEGUN).length - marks.split(SETTLED).length;
  return open > 0 ? `${counted(open, 'command')} in it ended while starting` : undefined;
}
