// The changer seam: named tapes, and loading one into a drive. Virtual tapes, a robot and a server all stand behind it.
import { TapeError } from '../system/errors.js';

/** A tape that a changer has. What only a virtual tape or only a cartridge has is optional. */
export interface ListedTape {
  /** A cartridge's barcode, or `slot-N` if it has none. */
  name: string;
  /** Tells a virtual tape from others of its name. */
  id?: string | undefined;
  /** The changer's number for the drive that holds it, loaded or waiting in its stack. */
  drive: number | null;
  loaded: boolean;
  /** Only for the drive that was addressed: 0 if the tape is in it, 1 if it is next in its stack, and so on. */
  stackPosition?: number;
  /** It is in the drive that was addressed, but only to be read. */
  borrowed?: boolean;
  /** Why it cannot be used. */
  problem?: string;
  imageBytes?: number;
  /** Set for a virtual tape that is kept in a bucket. */
  inBucket?: true;
  capacity?: number | null;
  reserve?: number;
  writeProtected?: boolean;
  appendOnly?: boolean;
  /** Whose it is: `user NAME`, `drive PATH` or `server`. With null, it goes to its first writer. Without, it is shared. */
  owner?: string | null | undefined;
  /** Where a cartridge lies, or came from. */
  slot?: number;
  mailSlot?: boolean;
  cleaning?: boolean;
}

export interface NewTapeOptions {
  /** Record bytes up to the early warning. By default the disk is the only limit. */
  capacity?: number | undefined;
  /** Record bytes that fit after the warning. */
  reserve?: number | undefined;
  appendOnly?: boolean | undefined;
}

/** These are the requests on the wire too. */
export type TapeChange =
  | ({ action: 'create'; name: string } & NewTapeOptions)
  | { action: 'load'; names: string[]; keepStack?: boolean | undefined }
  | { action: 'borrow'; name: string }
  | { action: 'give-back' }
  | { action: 'unload'; slot?: number | undefined }
  | { action: 'protect'; name: string; appendOnly?: boolean | undefined }
  | { action: 'unprotect'; name: string }
  | { action: 'delete'; name: string };

/** The changer of one drive. */
export interface Changer {
  /** With `wanted`, it may leave out the tapes that are neither named there nor held by this drive. */
  list(wanted?: string[]): Promise<ListedTape[]>;
  change(change: TapeChange): Promise<void>;
}

/** Whether the tape is in the drive that was addressed. The field `loaded` is true for any drive. */
export function isLoaded({ stackPosition }: ListedTape): boolean {
  return stackPosition === 0;
}

/** The tape in the drive that was addressed, and then those that wait in its stack. */
export function heldBy(tapes: ListedTape[]): string[] {
  const held = tapes.filter(({ stackPosition }) => stackPosition !== undefined);
  return held.sort((a, b) => (a.stackPosition ?? 0) - (b.stackPosition ?? 0)).map(({ name }) => name);
}

/** Whether a drive other than the one that was addressed holds it, loaded or waiting. */
export function isInAnotherDrive({ drive, stackPosition }: ListedTape): boolean {
  return drive !== null && stackPosition === undefined;
}

export function noChanger(reason: string): TapeError {
  return new TapeError('ENOTSUP', reason);
}
