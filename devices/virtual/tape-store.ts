// Where virtual tapes and their drives are kept: in a data folder, or in a bucket.
import { TapeError } from '../../shared/system/errors.js';
import type { TurnLock } from '../turn-lock.js';
import type { Durability } from './loader.js';
import type { DriveRecord } from './drive-file.js';
import type { Medium, TapeView } from './medium.js';
import type { TapeSettings } from './tape-settings.js';

export interface LockedDrive {
  readonly record: DriveRecord;
  save(record: DriveRecord, durability: Durability): Promise<void>;
  /** Saves `last` durably, if there is one, and unlocks the drive. */
  release(last?: DriveRecord): Promise<void>;
}

export interface LockedTape {
  readonly settings: TapeSettings;
  saveSettings(settings: TapeSettings): Promise<void>;
  remove(): Promise<void>;
}

export interface StoredTape extends TapeSettings {
  name: string;
  imageBytes: number;
  inBucket?: true;
  /** Why the tape cannot be used. */
  problem?: string;
}

export interface TapeLayout {
  /** The record bytes of each file. Beyond `MAX_SEGMENTS` files, the rest count as one. */
  files: number[];
  fileCount: number;
  writing: boolean;
  /** Whether the last file has no filemark, and nobody is writing it. */
  unfinished?: boolean;
  /** Changes whenever the list of the tape's files may have, even if its size has not. */
  version?: string;
}

export const MAX_SEGMENTS = 200;

/** A small text that is replaced as a whole. */
export interface Note {
  readonly place: string;
  read(): Promise<string | undefined>;
  write(text: string): Promise<void>;
  remove(): Promise<void>;
}

export interface TapeCaller {
  /** Ends a read that is waiting for the store. */
  signal?: AbortSignal | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

export interface TapeStore {
  /** A folder's path, or a bucket's URL. */
  readonly place: string;
  /** Only for a store that is costly to poll: a counter that rises whenever this process changes something there. */
  readonly ownWrites?: number;

  /** Only for a store that may be unreachable or unsuitable. Rejects in that case, and names the store. */
  check?(): Promise<void>;

  hasDrive(drive: number): Promise<boolean>;
  /** Returns the drives in the order of their numbers, without taking a lock. */
  drives(): Promise<Map<number, DriveRecord>>;
  /** Does nothing if another process has just made that drive. */
  addDrive(drive: number, record: DriveRecord): Promise<void>;
  /** Identifies this drive, across processes. */
  driveKey(drive: number): string;
  /** Rejects with `EBUSY` at once. `rewinds` says that the head belongs at the start if this process dies. */
  lockDrive(drive: number, use: { rewinds: boolean }): Promise<LockedDrive>;
  /** Whether any process has the drive's lock. */
  isDriveLocked(drive: number): Promise<boolean>;
  /** Repeats `attempt` for a while, as long as it fails with `EBUSY`. */
  whenFree<T>(key: string, attempt: () => Promise<T>, signal?: AbortSignal): Promise<T>;
  turnLock(drive: number): TurnLock;
  loanNote(drive: number): Note;

  /** Returns all tapes, or those among `names` that exist, without taking a lock. */
  tapes(names?: string[]): Promise<StoredTape[]>;
  /** For a tape that `tapes` has just returned. `free` is the space that is left in the store, or Infinity. */
  layoutOf(name: string): Promise<TapeLayout & { free: number }>;
  /** The address that opens the tape without a drive. */
  addressOf(name: string): string;
  /** Reads the settings without taking a lock. */
  settingsOf(name: string): Promise<TapeSettings>;
  /** Rejects unless the tape could be loaded. */
  checkTape(name: string): Promise<void>;
  createTape(name: string, settings: TapeSettings): Promise<void>;
  /** Rejects with `EBUSY` at once. */
  openTape(name: string, caller?: TapeCaller): Promise<Medium>;
  /** Takes no lock and changes nothing, so a job may be using the tape. */
  viewTape(name: string): Promise<TapeView>;
  /** Waits a while for the lock that a drive's user takes, and keeps it during `action`. */
  withLockedTape(name: string, action: (tape: LockedTape) => Promise<void>): Promise<void>;
}

export function noSuchTape(name: string, place: string): TapeError {
  return new TapeError('ENOENT', `there is no tape "${name}" in ${place}; see "tapewire tape list"`);
}

export function noSuchDrive(drive: number, place: string): TapeError {
  const making = `"tapewire tape load NAME --drive ${drive}" or "tapewire serve --drives ${drive + 1}"`;
  return new TapeError('ENOENT', `there is no drive ${drive} in ${place}; check the number, or make it with ${making}`);
}

export function tapeExists(name: string): TapeError {
  return new TapeError('EEXIST', `the tape "${name}" exists already; choose another name`);
}
