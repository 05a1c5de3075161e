// Names are for people, and ids tell tapes apart. A cartridge without a barcode is named after the first backup on it.
// What other programs wrote would not do: many cartridges start with the same record, or with a bare filemark.
import { matchesPattern } from '../../shared/text/wildcards.js';
import { copyNameOf, timeOfCopyId } from './copy-names.js';
import { runId, withoutOrigin, type VolumeLabel } from './labels.js';
import { mayBeShared } from './old-names.js';

/** Placeholder names. Any number of cartridges may have each. */
export const NAME_WITH_UNREADABLE_START = 'tape-with-unreadable-start';
export const NAME_WITHOUT_BACKUPS = 'without any backup';

/** A tape in a drive or in a changer. */
export interface TapeIdentity {
  /** The tape's name, or undefined for a blank cartridge without a barcode. */
  name: string | undefined;
  /** Empty for a virtual tape that has no id, and undefined for a blank cartridge. */
  id?: string | undefined;
  /** The name that a cartridge had before its barcode could be read. */
  nameByContent?: string | undefined;
}

/** A tape as the catalog refers to it. */
export interface TapeRef {
  tape: string;
  tapeId?: string | undefined;
}

/** A copy may write one run twice, so its cartridges are named after the time of the copying. */
export function nameAfter({ plan, run: id, part, volume, copyId }: VolumeLabel): string {
  const start = copyId === undefined ? withoutOrigin(plan) : `${withoutOrigin(plan)}-${copyNameOf(copyId)}`;
  const run = copyId === undefined ? id : runId(timeOfCopyId(copyId));
  return `${start}-${run.replace('T', '-').slice(0, 15)}-${part}.${volume}`;
}

/** Whether other cartridges may have the same name. A virtual tape may have such a name, but has an id too. */
export function hasSharedName({ tape, tapeId }: TapeRef): boolean {
  return tapeId === undefined && mayBeShared(tape);
}

/** Whether the tape is a cartridge that was named after its content. */
export function isNamedByContent(ref: TapeRef): boolean {
  return /-\d{8}-\d{6}-\w+\.\d+$/.test(ref.tape) || hasSharedName(ref);
}

/** A copy may have its original's id, so the name must match too. If either id is unknown, the name alone decides. */
export function isSameTape({ tape, tapeId }: TapeRef, { name, id, nameByContent }: TapeIdentity): boolean {
  const hasName = tape === name || tape === nameByContent;
  return hasName && (tapeId === undefined || id === undefined || tapeId === id);
}

export function matchesAny(name: string, patterns: string[]): boolean {
  return patterns.some((pattern) => pattern === name || matchesPattern(pattern, name));
}
