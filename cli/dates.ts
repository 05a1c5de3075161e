// Dates as users type and read them.
import { usageError } from '../shared/system/errors.js';
import { DAY, HOUR, SECOND } from '../shared/text/durations.js';

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAY = String.raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?`;
const YEAR = String.raw`(?<year>\d{4})`;
const CLOCK = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?(?: ?(?<half>[ap])m)?`;
/** Other names are left out, because some, such as IST and CST, mean several zones. */
const ZONE = String.raw`(?: ?(?<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?))?`;
const TIME = `(?:[t ]${CLOCK})?${ZONE}`;
/** The forms are matched against lower case with single spaces. The last is what `date` prints. */
const CALENDAR_FORMS = [
  String.raw`${YEAR}(?<mark>[-/])(?<month>\d\d?)\k<mark>(?<day>\d\d?)${TIME}`,
  String.raw`${YEAR}(?<month>\d\d)(?<day>\d\d)${TIME}`,
  String.raw`${WEEKDAY}(?<day>\d\d?)[ -](?<month>[a-z]{3,})[ -]${YEAR}${TIME}`,
  String.raw`${WEEKDAY}(?<month>[a-z]{3,}) (?<day>\d\d?),? ${YEAR}${TIME}`,
  String.raw`${WEEKDAY}(?<month>[a-z]{3,}) (?<day>\d\d?) ${CLOCK}${ZONE} ${YEAR}`,
];

const MILLISECONDS_IN: Record<string, number> = {
  second: SECOND,
  minute: 60 * SECOND,
  hour: HOUR,
  day: DAY,
  week: 7 * DAY,
};
const NANOSECONDS_IN_MS = 1_000_000n;

/** The time that a date without one stands for. */
const DEFAULT_TIMES = { start: '00:00', end: '23:59:59.999' };
type DefaultTime = keyof typeof DEFAULT_TIMES;
type Fields = Partial<Record<string, string>>;

const twoDigits = (value: string | number): string => String(value).padStart(2, '0');

/** Returns undefined for an invalid date. `fraction` has the digits of a second that are to be added. */
function toNanoseconds(date: Date, fraction = ''): bigint | undefined {
  if (Number.isNaN(date.getTime())) return undefined;
  return BigInt(date.getTime()) * NANOSECONDS_IN_MS + BigInt(fraction.padEnd(9, '0').slice(0, 9));
}

function epochTime(text: string): bigint | undefined {
  const [, minus, seconds, fraction] = /^@(-?)(\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  const time = toNanoseconds(new Date(Number(seconds) * SECOND), fraction);
  return minus && time ? -time : time;
}

function relativeTime(text: string): bigint | undefined {
  const spelledOut = text.replace(/^yesterday$/, '1 day ago').replace(/^now$/, '0 days ago');
  const [, count, unit = ''] = /^(\d+) (second|minute|hour|day|week|month|year)s? ago$/.exec(spelledOut) ?? [];
  const length = MILLISECONDS_IN[unit];
  if (count === undefined) return undefined;
  if (length) return toNanoseconds(new Date(Date.now() - Number(count) * length));
  const date = new Date();
  date.setMonth(date.getMonth() - Number(count) * (unit === 'year' ? 12 : 1));
  return toNanoseconds(date);
}

function isoDay({ year, month = '', day = '' }: Fields): string {
  const number = Number(month) || MONTHS.findIndex((name) => name.startsWith(month)) + 1;
  return `${year}-${twoDigits(number)}-${twoDigits(day)}`;
}

function isoClock({ hour, minute, second = '00', half }: Fields): string {
  const given = Number(hour);
  const hours = half === undefined ? given : (given % 12) + (half === 'p' ? 12 : 0);
  return `${twoDigits(half && given > 12 ? NaN : hours)}:${minute}:${second}`;
}

function isoZone({ zone = '' }: Fields): string {
  return /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(3).slice(-2) || '00'}` : zone && 'Z';
}

function calendarTime(text: string, defaultTime: DefaultTime): bigint | undefined {
  const fields = CALENDAR_FORMS.map((form) => new RegExp(`^${form}$`).exec(text)?.groups).find(Boolean);
  if (!fields) return undefined;
  // The end of 2026-12-20-1830 is more likely a time than an offset.
  if (fields.hour === undefined && /\d/.test(fields.zone ?? '')) return undefined;
  const day = isoDay(fields);
  // Date would turn 30 February into March.
  if (new Date(`${day}T00:00Z`).getUTCDate() !== Number(fields.day)) return undefined;
  const clock = fields.hour === undefined ? DEFAULT_TIMES[defaultTime] : isoClock(fields);
  return toNanoseconds(new Date(`${day}T${clock}${isoZone(fields)}`), fields.fraction);
}

/** Returns nanoseconds since 1970. The time is local unless a zone is given. `what` names the flag in the error. */
export function parseTime(text: string, what: string, defaultTime: DefaultTime = 'start'): bigint {
  const tidied = text.trim().toLowerCase().replace(/\s+/g, ' ');
  const time = epochTime(tidied) ?? relativeTime(tidied) ?? calendarTime(tidied, defaultTime);
  if (time !== undefined) return time;
  throw usageError(
    `${what} takes a date such as 2026-12-20, "2026-12-20 18:30", "2026-12-20 18:30 +0100", @1797724800 ` +
      `or "2 days ago", not "${text}"`,
  );
}

/** As `parseTime`, to the millisecond. */
export function parseDate(text: string, what: string, defaultTime: DefaultTime): Date {
  return new Date(Number(parseTime(text, what, defaultTime) / NANOSECONDS_IN_MS));
}

/** Formats in local time unless `utc` is set. */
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
  ].map(twoDigits);
  return `${date.getFullYear()}-${month}-${day} ${clock.slice(0, precision === 'second' ? 3 : 2).join(':')}`;
}
