// Names are for people, and ids tell tapes apart. A cartridge without a barcode is named after the first backup on it.
// What other programs wrote would not do: many cartridges start with the same record, or with a bare filemark.
import { withoutOrigin, type VolumeLabel } from './labels.js';
import { mayBeShared } from './old-names.js';

/** These two stand for any number of cartridges. */
export const NAME_WITH_UNREADABLE_START = 'tape-with-unreadable-start';
export const NAME_WITHOUT_BACKUPS = 'without any backup';

/** A tape in a drive or in a changer. */
export interface TapeIdentity {
  /** Undefined for a blank cartridge without a barcode. */
  name: string | undefined;
  /** Empty for a virtual tape that has none, and undefined for such a cartridge. */
  id?: string | undefined;
  /** The name that a cartridge had before its barcode could be read. */
  nameByContent?: string | undefined;
}

/** A tape as the catalog notes it. */
export interface NotedTape {
  tape: string;
  tapeId?: string | undefined;
}

export function nameAfter({ plan, run, part, volume }: VolumeLabel): string {
  return `${withoutOrigin(plan)}-${run.replace('T', '-').slice(0, 15)}-${part}.${volume}`;
}

/** Whether other cartridges may have its name. A virtual tape may happen to have such a name, but it has an id too. */
export function hasSharedName({ tape, tapeId }: NotedTape): boolean {
  return tapeId === undefined && mayBeShared(tape);
}

/** Whether it is a cartridge that has its name from what it holds. */
export function isNamedByContent(noted: NotedTape): boolean {
  return /-\d{8}-\d{6}-\w+\.\d+$/.test(noted.tape) || hasSharedName(noted);
}

/** A copy may have its original's id, so the name counts too. Where an id is not known, the name alone does. */
export function isSameTape({ tape, tapeId }: NotedTape, { name, id, nameByContent }: TapeIdentity): boolean {
  const hasName = tape === name || tape === nameByContent;
  return hasName && (tapeId === undefined || id === undefined || tapeId === id);
}
