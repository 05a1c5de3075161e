// The changer interface: it lists named tapes and loads one. Virtual tapes, a robot and a server all implement it.
import { TapeError } from '../system/errors.js';

/** What is noted of the last write to a named user's tape. */
export interface LastWrite {
  /** Milliseconds since 1970, by the clock of the machine that has the tape. */
  at: number;
  /** Who has written all that is on the tape, named like an `owner`. It is null for several, or if that is unknown. */
  by: string | null;
  /** Set if the clock showed a time well before the write before, so that `at` may be too early. */
  clockWasBehind?: true;
  /** Set if the write has left no record on a cartridge. */
  emptied?: true | undefined;
}

/** Whether a login with the right `append` may overwrite a tape, by the server's notes and clock. */
export type Recycling =
  | { isAllowed: true }
  /** `from` is the ISO time at which the refusal ends, if waiting is enough. */
  | { isAllowed: false; reason: string; from?: string };

/** A tape that a changer has. Fields that apply only to virtual tapes, or only to cartridges, are optional. */
export interface ListedTape {
  /** A cartridge's barcode, or `slot-N` if it has none. */
  name: string;
  /** Distinguishes a virtual tape from others of its name. */
  id?: string | undefined;
  /** The changer's number for the drive that has the tape, loaded or waiting in its stack. */
  drive: number | null;
  loaded: boolean;
  /** Only for the drive that was addressed: 0 if the tape is in it, 1 if it is next in its stack, and so on. */
  stackPosition?: number;
  /** Set if the tape is on loan in the drive that was addressed, and so may only be read. */
  borrowed?: boolean;
  /** Why the tape cannot be used. */
  problem?: string;
  imageBytes?: number;
  /** Set for a virtual tape that is kept in a bucket. */
  inBucket?: true;
  capacity?: number | null;
  reserve?: number;
  writeProtected?: boolean;
  appendOnly?: boolean;
  /**
   * `user NAME`, `drive PATH` or `server`. With null the first writer gets the tape; without the field it is shared.
   */
  owner?: string | null | undefined;
  lastWrite?: LastWrite | undefined;
  /** Set for a login with the right `append`. */
  recycling?: Recycling;
  /** The slot that a cartridge is in, or came from. */
  slot?: number;
  mailSlot?: boolean;
  cleaning?: boolean;
}

/** What decides whether a tape may be recycled. */
export type TapeNotes = Pick<ListedTape, 'owner' | 'lastWrite' | 'imageBytes' | 'writeProtected' | 'appendOnly'>;

export interface NewTape {
  /** Record bytes up to the early warning. By default the disk is the only limit. */
  capacity?: number | undefined;
  /** Record bytes that fit after the warning. */
  reserve?: number | undefined;
  appendOnly?: boolean | undefined;
}

/** A request to a changer. The same objects are sent on the wire. */
export type TapeChange =
  | ({ action: 'create'; name: string } & NewTape)
  | { action: 'load'; names: string[]; keepStack?: boolean | undefined }
  | { action: 'borrow'; name: string }
  | { action: 'give-back' }
  | { action: 'unload'; slot?: number | undefined; toMailSlot?: boolean | undefined }
  | { action: 'protect'; name: string; appendOnly?: boolean | undefined }
  | { action: 'unprotect'; name: string }
  | { action: 'delete'; name: string };

/** The changer of one drive. */
export interface Changer {
  /** With `wanted`, the list may omit tapes that are neither named there nor in this drive's stack. */
  list(wanted?: string[]): Promise<ListedTape[]>;
  change(change: TapeChange): Promise<void>;
}

/** Whether the tape is in the drive that was addressed. The field `loaded` is true for any drive. */
export function isLoaded({ stackPosition }: ListedTape): boolean {
  return stackPosition === 0;
}

/** Returns the names of the tape in the drive that was addressed, and then of those that wait in its stack. */
export function namesInStack(tapes: ListedTape[]): string[] {
  const stack = tapes.filter(({ stackPosition }) => stackPosition !== undefined);
  return stack.sort((a, b) => (a.stackPosition ?? 0) - (b.stackPosition ?? 0)).map(({ name }) => name);
}

/** Whether the tape is loaded or waiting in a drive other than the one that was addressed. */
export function isInAnotherDrive({ drive, stackPosition }: ListedTape): boolean {
  return drive !== null && stackPosition === undefined;
}

/** Why the server would not let this login overwrite the tape now, if it has said so. */
export function reasonNotToRecycle(tape: ListedTape | undefined): string | undefined {
  return tape?.recycling?.isAllowed === false ? tape.recycling.reason : undefined;
}

export function noChanger(reason: string): TapeError {
  return new TapeError('ENOTSUP', reason);
}
