import { usageError } from '../shared/system/errors.js';

const ISO = /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d?:\d\d)(:\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;
const AGO = /^(\d+) +(second|minute|hour|day|week)s? +ago$/i;
const SECONDS: Record<string, number> = { second: 1, minute: 60, hour: 3600, day: 86400, week: 604800 };

/** The moment that a day alone stands for. */
const TIMES_OF_DAY = { start: '00:00', end: '23:59:59.999' };
type DayEdge = keyof typeof TIMES_OF_DAY;

function milliseconds(text: string, dayEdge: DayEdge): number {
  if (/^@-?\d+(\.\d+)?$/.test(text)) return Number(text.slice(1)) * 1000;
  const [, count, unit = ''] =
    AGO.exec(text.replace(/^yesterday$/i, '1 day ago').replace(/^now$/i, '0 days ago')) ?? [];
  const unitSeconds = SECONDS[unit.toLowerCase()];
  if (unitSeconds) return Date.now() - Number(count) * unitSeconds * 1000;
  const [, year, month, day, time, seconds = '', zone = ''] = ISO.exec(text) ?? [];
  // Date would turn 30 February into March.
  if (new Date(`${year}-${month}-${day}`).getUTCDate() !== Number(day)) return NaN;
  const clock = time ? time.padStart(5, '0') + seconds : TIMES_OF_DAY[dayEdge];
  return Date.parse(`${year}-${month}-${day}T${clock}${zone.toUpperCase().replace('UTC', 'Z')}`);
}

/** Local time unless a zone is given. `dayEdge` says what a day alone means. */
export function parseDate(text: string, what: string, dayEdge: DayEdge = 'start'): Date {
  const date = new Date(milliseconds(text.trim(), dayEdge));
  if (!Number.isNaN(date.getTime())) return date;
  throw usageError(
    `${what} takes a date such as 2026-12-20, "2026-12-20 18:30", @1797724800 or "2 days ago", not "${text}"`,
  );
}

/** To the minute or the second, in local time unless `utc` is set. */
export function formatDate(
  milliseconds: number,
  precision: 'minute' | 'second' = 'minute',
  { utc = false } = {},
): string {
  const date = new Date(milliseconds);
  if (Number.isNaN(date.getTime())) return `@${Math.floor(milliseconds / 1000)}`;
  if (utc) {
    return date
      .toISOString()
      .replace('T', ' ')
      .slice(0, precision === 'second' ? -'.000Z'.length : -':00.000Z'.length);
  }
  const [month, day, ...clock] = [
    date.getMonth() + 1,
    date.getDate(),
    date.getHours(),
    date.getMinutes(),
    date.getSeconds(),
  ].map((part) => String(part).padStart(2, '0'));
  return `${date.getFullYear()}-${month}-${day} ${clock.slice(0, precision === 'second' ? 3 : 2).join(':')}`;
}
