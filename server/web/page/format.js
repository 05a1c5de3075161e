import { element } from './elements.js';

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

/** @type {(bytes: number) => string} */
export function size(bytes) {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = Number((bytes / 1024 ** power).toFixed(power ? 1 : 0));
  return `${amount} ${UNITS[power]}`;
}

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** @type {(ms: number) => string} */
export function duration(ms) {
  const seconds = Math.max(1, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/**
 * A date from a tape may be no date at all.
 * @type {(text: string | undefined) => HTMLElement | undefined}
 */
export function time(text) {
  const date = new Date(text);
  if (Number.isNaN(date.getTime())) return undefined;
  return element('time', { dateTime: text, title: date.toLocaleString() }, DATE_AND_TIME.format(date));
}

/** @type {(text: string) => string} */
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1).replace(/\.?$/, '.')}`;

/** @type {(job: { read: number, written: number }) => HTMLElement[]} */
export function amounts({ read, written }) {
  return [
    written > 0 && element('div', {}, `${size(written)} written`),
    read > 0 && element('div', { className: written > 0 ? 'muted' : '' }, `${size(read)} read`),
  ];
}
