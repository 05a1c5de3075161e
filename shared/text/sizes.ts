import { usageError } from '../system/errors.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;
export const TIB = 1024 * GIB;

const UNITS = 'KMGT';

/** Reads `512`, `64K`, `1.5g` or `2 GiB`. `what` names the setting in the error. */
export function parseSize(text: string, what: string): number {
  const [, digits, unit] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(?:i?B)?|B)?$/i.exec(text.trim()) ?? [];
  const scaled = Number(digits) * KIB ** (unit ? UNITS.indexOf(unit.toUpperCase()) + 1 : 0);
  const bytes = unit ? Math.floor(scaled) : scaled;
  if (Number.isSafeInteger(bytes)) return bytes;
  throw usageError(`${what} takes a size such as 512, 64K, 100M or 2G, not "${text}"`);
}

/** A number of bytes, or a text such as `'64K'` or `'1.5G'`. K is 1024. */
export type Size = number | string;

/** A number passes as it is, since its range is for the caller to check. */
export function bytesOf(size: Size, what: string): number;
export function bytesOf(size: Size | undefined, what: string): number | undefined;
export function bytesOf(size: Size | undefined, what: string): number | undefined {
  return typeof size === 'string' ? parseSize(size, what) : size;
}

export function formatSize(bytes: number): string {
  let power = 0;
  while (power < UNITS.length && bytes >= KIB ** (power + 1)) power++;
  if (power === 0) return `${Math.round(bytes)} B`;
  return `${Number((bytes / KIB ** power).toFixed(1))} ${UNITS.charAt(power - 1)}iB`;
}
