// The names of virtual drives and tapes.
import { usageError } from '../../shared/system/errors.js';

export interface VirtualName {
  drive: number;
  rewinds: boolean;
}

export const TAPE_NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.,+@=() -]{0,99}$/u;

export function parseVirtualName(name: string): VirtualName | undefined {
  const match = /^\/dev\/(n?)rmt(0|[1-9]\d{0,3})$/.exec(name);
  return match ? { drive: Number(match[2]), rewinds: !match[1] } : undefined;
}

export function virtualNamesOf(drive: number): [rewinding: string, noRewind: string] {
  return [`/dev/rmt${drive}`, `/dev/nrmt${drive}`];
}

export function checkedTapeName(name: string): string {
  if (TAPE_NAME.test(name)) return name;
  throw usageError(
    `"${name}" cannot name a tape; use up to 100 letters, digits, spaces and _ . , + @ = ( ) -, a letter or digit first`,
  );
}

/** Puts "tape2" before "tape10". */
export function sortedTapeNames(names: string[]): string[] {
  return names.toSorted(new Intl.Collator('en', { numeric: true }).compare);
}
