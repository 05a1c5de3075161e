// The wording of `tapewire status`.
import type { Room } from '../backup/catalog/room-note.js';
import { inCopy } from '../backup/names/copy-names.js';
import { timeOfRun } from '../backup/names/labels.js';
import type { CopyStatus } from '../backup/status/copies.js';
import type { KnownDamage } from '../backup/status/known-damage.js';
import type { GoodBackup } from '../backup/status/last-good.js';
import type { JobStatus, PlanStatus } from '../backup/status/status.js';
import { counted } from '../shared/text/counted.js';
import { formatAge, SECOND } from '../shared/text/durations.js';
import { printable } from '../shared/text/quoting.js';
import { formatSize } from '../shared/text/sizes.js';
import { formatDate } from './dates.js';

type Row = [topic: string, text: string];

const VERDICTS = ['all is well', 'needs a look', 'NOT SAFE'];
const TOPIC_WIDTH = 13;
/** `--json` has them all. */
const MAX_ROWS = 5;

const dateOfRun = (id: string): string => formatDate(timeOfRun(id));
const joined = (separator: string, ...parts: (string | false | undefined)[]): string =>
  parts.filter(Boolean).join(separator);

function someRows(topic: string, texts: string[]): Row[] {
  const more = texts.length > MAX_ROWS + 1 ? [`and ${texts.length - MAX_ROWS} more`] : texts.slice(MAX_ROWS);
  return [...texts.slice(0, MAX_ROWS), ...more].map((text) => [topic, text]);
}

function backupRows(good: GoodBackup | undefined): Row[] {
  if (!good) return [['last good', 'none']];
  const { id, ageSeconds, level, bytes, tapes, isEncrypted, lacks, inexactFiles } = good;
  const age = ageSeconds >= 0 && `${formatAge(ageSeconds * SECOND)} ago`;
  const what = joined(', ', dateOfRun(id), age, `level ${level}`, formatSize(bytes), isEncrypted && 'encrypted');
  const missing = lacks.map(
    ({ name, lastIn }) => `${name} (${lastIn ? `last stored ${dateOfRun(lastIn)}` : 'in no earlier backup'})`,
  );
  if (inexactFiles > 0) missing.push(`an exact copy of ${counted(inexactFiles, 'file')}`);
  return [
    ['last good', `${what}, on ${tapes.join(', ')} (${id})`],
    ...someRows('lacks', missing.length > 0 ? missing : ['nothing']),
  ];
}

function runningRows(jobs: JobStatus[]): Row[] {
  const running = jobs.filter(({ state }) => state === 'running');
  return running.map(({ job, started }) => ['running', `a ${job}, since ${formatDate(started.getTime())}`]);
}

function roomText({ tape, bytesOnTape, blankTapes, expiredTapes, unreadTapes, hasChanger, diskFree }: Room): string {
  const where = bytesOnTape === diskFree ? `the disk under ${tape}` : tape;
  const left = bytesOnTape === undefined ? `no known limit on ${tape}` : `${formatSize(bytesOnTape)} on ${where}`;
  const free = joined(
    ', ',
    blankTapes > 0 && `${blankTapes} blank`,
    expiredTapes > 0 && `${expiredTapes} expired`,
    unreadTapes > 0 && `${unreadTapes} not yet read`,
  );
  const none = hasChanger && 'no free tape';
  return joined('; ', tape !== undefined && left, free ? `free tapes: ${free}` : none) || 'not known';
}

function copyRows({ name, tape, latest, verified, isLatestVerified, room }: CopyStatus): Row[] {
  const when = verified ? `verified ${formatDate(verified.getTime())}` : 'never verified';
  const checked = verified && latest && !isLatestVerified ? `${when}, but not all of that backup` : when;
  const has = latest ? `has the backup of ${dateOfRun(latest)}; ${checked}` : 'has no whole backup';
  const rows: Row[] = [['copy', `${name}, ${tape === undefined ? 'no longer in the plan' : `in ${tape}`}: ${has}`]];
  if (tape !== undefined && latest) {
    rows.push(['  room', room ? `${roomText(room)} (after that backup)` : 'the next backup counts it']);
  }
  return rows;
}

function damageText({ run, copy, harm, tapes, isExported, isKept, isRestorable, isAccepted }: KnownDamage): string {
  const where = `${tapes.join(', ')}${isExported ? ', exported' : ''}`;
  return joined(
    '; ',
    `${run}${inCopy(copy)} is ${harm} (${where})`,
    isRestorable && 'another copy makes up for it',
    isAccepted && 'accepted',
    !isKept && 'it has expired',
  );
}

function damageRows({ damage, badTapes }: PlanStatus): Row[] {
  const texts = damage.toReversed().map(damageText);
  const rows = someRows('damage', texts.length + badTapes.length > 0 ? texts : ['none known']);
  return badTapes.length > 0 ? [...rows, ['bad tapes', badTapes.join(', ')]] : rows;
}

/** `isRead` is false if the plan or its catalog could not be read, so that only the concerns are known. */
export function statusLines(status: PlanStatus, isRead: boolean): string[] {
  const { plan, lastGood, jobs, copies, concerns, next } = status;
  const facts = [...backupRows(lastGood), ...runningRows(jobs), ...copies.flatMap(copyRows), ...damageRows(status)];
  const problems = someRows(
    'problem',
    concerns.map(({ text }) => text),
  );
  const rows: Row[] = [...(isRead ? facts : []), ...problems, ['next', next]];
  const lines = rows.map(([topic, text]) => `  ${topic.padEnd(TOPIC_WIDTH - 2)}${text}`);
  return [`${plan}: ${VERDICTS[status.status]}`, ...lines].map(printable);
}
