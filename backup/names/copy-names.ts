// The names and ids of a plan's copies.
import { join } from 'node:path';

/** What users call the copy on the plan's own tapes. */
export const MAIN_COPY = 'main';
export const COPY_FOLDER_PREFIX = 'copy@';
export const SPOOL_PREFIX = 'tapewire-spool-';

const TIME_DIGITS = 9;

/** Each copy has a catalog of its own, inside the plan's. */
export function folderOfCopy(catalogFolder: string, name: string): string {
  return name === MAIN_COPY ? catalogFolder : join(catalogFolder, COPY_FOLDER_PREFIX + name);
}

export function copyId(name: string, time: number): string {
  return `${name}.${time.toString(36).padStart(TIME_DIGITS, '0')}`;
}

export function copyNameOf(id: string | undefined): string {
  return id?.slice(0, -TIME_DIGITS - 1) ?? MAIN_COPY;
}

/** Returns 0 for what a backup has written itself. */
export function timeOfCopyId(id: string | undefined): number {
  return id === undefined ? 0 : parseInt(id.slice(-TIME_DIGITS), 36);
}

/** Returns the words to put behind a backup's id in a message. */
export function inCopy(name: string): string {
  return name === MAIN_COPY ? '' : `, copy ${name}`;
}
