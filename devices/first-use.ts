// A virtual drive is made when it is first used, so that it works though no server has ever run.
import { resolve } from 'node:path';
import type { ListedTape } from '../shared/device/changer.js';
import { hasCode } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { locateDrive, type LocalOptions } from './open-local.js';
import { namingDataFile } from './virtual/data-folder-error.js';
import { parseVirtualName } from './virtual/names.js';
import { makeDrive, ownTapeOf, type TapeSize } from './virtual/tape-library.js';
import type { TapeStore } from './virtual/tape-store.js';

export { openLocal, takeLocalTurn } from './open-local.js';

export interface MissingDrive {
  /** The data folder or the bucket in which the drive would be made. */
  place: string;
  hasTapes: boolean;
  /** The tape that the drive would start with, as its changer would list it. */
  tape: ListedTape;
}

/** Makes a missing drive with a notice of where, since a wrong data folder would otherwise go unnoticed. */
export async function makeDriveAndSay(
  store: TapeStore,
  drive: number,
  size: TapeSize,
  onNotice: ((text: string) => void) | undefined,
): Promise<void> {
  if (await store.hasDrive(drive)) return;
  await makeDrive(store, drive, size);
  onNotice?.(`made the virtual drive /dev/rmt${drive}, which keeps its tapes in ${store.place}`);
}

/** `make` returns false unless the name is that of a drive which may be made. Opening first saves a bucket request. */
export async function openOrMake<T>(open: () => Promise<T>, make: () => Promise<boolean>): Promise<T> {
  try {
    return await open();
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || !(await make())) throw error;
    return open();
  }
}

/** Only drive 0 is made unasked. Another number may be a typing mistake. */
async function makeIfFirstDrive(path: string, options: LocalOptions): Promise<boolean> {
  const drive = locateDrive(path, options);
  if (drive?.kind !== 'virtual' || drive.name.drive !== 0) return false;
  await makeDriveAndSay(drive.store, 0, {}, options.onNotice);
  return true;
}

/** Describes drive 0 if the path names it and it does not exist yet. Nothing is created. */
export async function missingFirstDrive(path: string, options: LocalOptions): Promise<MissingDrive | undefined> {
  if (parseVirtualName(path)?.drive !== 0) return undefined;
  const drive = locateDrive(path, options);
  if (drive?.kind !== 'virtual' || (await drive.store.hasDrive(0))) return undefined;
  const name = ownTapeOf(0);
  const tapes = await drive.store.tapes();
  const stored = tapes.find((tape) => tape.name === name) ?? { name, imageBytes: 0, capacity: null };
  const tape = { ...stored, drive: 0, loaded: true, stackPosition: 0 };
  return { place: drive.store.place, hasTapes: tapes.length > 0, tape };
}

/** Runs `use` on a local address, and makes drive 0 first if that is missing. */
export async function makingFirstDrive<T>(path: string, options: LocalOptions, use: () => Promise<T>): Promise<T> {
  try {
    return await openOrMake(use, () => makeIfFirstDrive(path, options));
  } catch (error) {
    if (!parseVirtualName(path)) throw error;
    throw namingDataFile(error, resolve(options.dataFolder ?? defaultDataFolder()));
  }
}
