import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { NANOSECONDS, type Moment } from '../../archive/tar/member.js';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { parseDate } from '../dates.js';

/** GNU date reads dates exactly as GNU tar does. Undefined if it is missing, or refuses the text. */
function askDate(text: string): bigint | undefined {
  const { stdout } = spawnSync('date', [`--date=${text}`, '+%s %N'], { encoding: 'utf8' });
  const [, seconds, nanoseconds = ''] = /^(-?\d+) (\d{9})\n$/.exec(stdout ?? '') ?? [];
  return seconds === undefined ? undefined : BigInt(seconds) * NANOSECONDS + BigInt(nanoseconds);
}

/** A date, or the name of a file if it starts with a dot or a slash. */
export function parseMoment(text: string, flag: string): Moment {
  // To date, an empty text means the start of today. More likely a variable is not set.
  if (text.trim() === '') return parseDate(text, flag);
  if (!/^[./]/.test(text)) return askDate(text) ?? parseDate(text, flag);
  try {
    return statSync(fsPath(text), { bigint: true }).mtimeNs;
  } catch (error) {
    throw usageError(`${flag} cannot take its date from ${text}: ${reasonOf(error)}`);
  }
}
