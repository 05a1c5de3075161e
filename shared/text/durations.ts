import { usageError } from '../system/errors.js';
import { counted } from './counted.js';

export const SECOND = 1000;
const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: [spelling: RegExp, milliseconds: number][] = [
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(mins?|minutes?)$/, MINUTE],
  [/^(h|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^months?$/, 30 * DAY],
];

/** Reads `90 minutes`, `12h` or `7 Days`, and returns milliseconds. `what` names the setting in the error. */
export function parseDuration(text: string, what: string): number {
  const tidied = text.trim().toLowerCase();
  if (tidied === '0') return 0;
  const [, count, word = ''] = /^(\d{1,6}(?:\.\d+)?)\s*([a-z]+)$/.exec(tidied) ?? [];
  const unit = UNITS.find(([spelling]) => spelling.test(word));
  if (unit) return Math.round(Number(count) * unit[1]);
  throw usageError(`${what} takes a time such as "30 minutes", "12 hours" or "7 days", not "${text}"`);
}

/** Formats a rounded time in seconds, minutes or hours. */
export function formatDuration(milliseconds: number): string {
  const seconds = Math.max(1, Math.round(milliseconds / SECOND));
  if (seconds < 120) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 120 ? `${counted(minutes, 'minute')}` : `${counted(Number((minutes / 60).toFixed(1)), 'hour')}`;
}

/** Like `formatDuration`, and in days from the third on. */
export function formatAge(milliseconds: number): string {
  return milliseconds < 2 * DAY ? formatDuration(milliseconds) : counted(Math.floor(milliseconds / DAY), 'day');
}
