import { usageError } from '../system/errors.js';

/** Reads a whole number. `what` names the setting in the error. */
export function parseCount(text: string, what: string, max = 2 ** 31 - 1, min = 0): number {
  if (/^\d+$/.test(text.trim()) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw usageError(`${what} takes a whole number from ${min} to ${max}, not "${text}"`);
}

/** Formats `1 file` or `2 files`. Pass `plural` where a verb must agree too, as in `file was` and `files were`. */
export function counted(count: number, singular: string, plural = `${singular}s`): string {
  return `${count} ${count === 1 ? singular : plural}`;
}
