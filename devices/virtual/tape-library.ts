// Makes, changes and loads the tapes of a data folder. Every change takes the same locks as a drive's user does.
import { closeSync, existsSync, linkSync, mkdirSync, openSync, realpathSync, rmSync } from 'node:fs';
import { replaceFile, syncPath } from '../../shared/system/durable-file.js';
import { ignoring, TapeError, usageError } from '../../shared/system/errors.js';
import { whenFree } from '../busy-wait.js';
import type { DataFolder } from './data-folder.js';
import { driveKey } from './drive-bay.js';
import { DriveFile, driveFileText, driveHolding, readDriveFile, type DriveRecord } from './drive-file.js';
import { indexPathOf } from './index-file.js';
import { lockImage, TapeImage } from './tape-image.js';
import { DEFAULT_SETTINGS, readSettings, settingsPathOf, writeSettings, type TapeSettings } from './tape-settings.js';
import { markerPathOf } from './write-marker.js';

export type TapeSize = Partial<Pick<TapeSettings, 'capacity' | 'reserve'>>;

function existingImage(folder: DataFolder, name: string): string {
  const path = ignoring(['ENOENT'], () => realpathSync(folder.imagePath(name)));
  if (path) return path;
  throw new TapeError('ENOENT', `there is no tape "${name}" in ${folder.tapesPath}; see "tapewire tape list"`);
}

async function withLockedImage(path: string, action: () => Promise<void>): Promise<void> {
  const { fd } = await whenFree(path, async () => lockImage(path));
  await action().finally(() => closeSync(fd));
}

async function changeDrive(
  folder: DataFolder,
  drive: number,
  change: (record: DriveRecord) => Promise<DriveRecord>,
): Promise<void> {
  if (!folder.hasDrive(drive)) {
    throw new TapeError(
      'ENOENT',
      `there is no drive ${drive} in ${folder.path}; "tapewire serve --drives ${drive + 1}" makes it`,
    );
  }
  const file = await whenFree(driveKey(folder, drive), async () => DriveFile.lock(folder.drivePath(drive)));
  try {
    await file.save(await change(file.record), 'durable');
  } finally {
    file.close();
  }
}

/** The tape in the drive, then those that wait in its stack. */
export function tapesHeldBy({ stack, slot, loaded, loadsOnOpen }: DriveRecord): string[] {
  return loaded || loadsOnOpen ? stack.slice(slot) : [];
}

function driveThatHolds(folder: DataFolder, name: string): number | undefined {
  return folder.driveNumbers().find((drive) => tapesHeldBy(readDriveFile(folder.drivePath(drive))).includes(name));
}

export async function createTape(
  folder: DataFolder,
  name: string,
  settings: Partial<TapeSettings> = {},
): Promise<void> {
  const path = folder.imagePath(name);
  mkdirSync(folder.tapesPath, { recursive: true, mode: 0o700 });
  const fd = ignoring(['EEXIST'], () => openSync(path, 'wx'));
  if (fd === undefined) throw new TapeError('EEXIST', `the tape "${name}" exists already; choose another name`);
  closeSync(fd);
  try {
    await writeSettings(path, { ...DEFAULT_SETTINGS, ...settings });
  } catch (error) {
    // Without its settings it would be a tape with no limit and no protection.
    rmSync(path, { force: true });
    throw error;
  }
}

/** The settings to change, or a function that chooses them by the present ones. */
type SettingsChange = Partial<TapeSettings> | ((current: TapeSettings) => Partial<TapeSettings>);

export async function changeTape(folder: DataFolder, name: string, change: SettingsChange): Promise<void> {
  const path = existingImage(folder, name);
  const current = (): TapeSettings => readSettings(path) ?? DEFAULT_SETTINGS;
  const changed = (settings: TapeSettings): TapeSettings => ({
    ...settings,
    ...(typeof change === 'function' ? change(settings) : change),
  });
  if (JSON.stringify(changed(current())) === JSON.stringify(current())) return;
  await withLockedImage(path, async () => writeSettings(path, changed(current())));
}

export async function deleteTape(folder: DataFolder, name: string): Promise<void> {
  const path = existingImage(folder, name);
  await withLockedImage(path, async () => {
    const { writeProtected, appendOnly } = readSettings(path) ?? DEFAULT_SETTINGS;
    if (writeProtected || appendOnly) {
      throw new TapeError('EACCES', `the tape "${name}" is protected; unprotect it first`);
    }
    const drive = driveThatHolds(folder, name);
    if (drive !== undefined) throw new TapeError('EBUSY', `the tape "${name}" is in drive ${drive}; unload it first`);
    // For a link, only the link goes.
    const own = folder.imagePath(name);
    for (const file of [own, settingsPathOf(own), indexPathOf(own), markerPathOf(own)]) rmSync(file, { force: true });
    await syncPath(folder.tapesPath);
  });
}

/** Those that the drive has not yet opened. */
function tapesWaitingFor(record: DriveRecord): string[] {
  return tapesHeldBy(record).slice(record.loaded ? 1 : 0);
}

/**
 * Loads the first tape at its start. Each time the drive goes offline, the next takes its place.
 * With `keepStack`, the tapes that were waiting stay behind them. The one that was loaded does not, as it may be in use.
 */
export async function loadTapes(
  folder: DataFolder,
  drive: number,
  names: string[],
  { keepStack = false }: { keepStack?: boolean | undefined } = {},
): Promise<void> {
  const repeated = names.find((name, i) => names.indexOf(name) !== i);
  if (repeated !== undefined) {
    throw usageError(`"${repeated}" is in the stack twice, so it would be overwritten; name it once`);
  }
  await changeDrive(folder, drive, async (record) => {
    for (const name of names) {
      const path = existingImage(folder, name);
      const holder = driveThatHolds(folder, name) ?? drive;
      if (holder !== drive) {
        throw new TapeError('EBUSY', `the tape "${name}" is in drive ${holder}; unload it there first`);
      }
      // Opening it shows now, and not in the night, whether it is a tape at all.
      const image = await whenFree(path, () => TapeImage.open(path));
      await image.close();
    }
    const kept = keepStack ? tapesWaitingFor(record) : [];
    return { ...driveHolding([...new Set([...names, ...kept])]), blockSize: record.blockSize };
  });
}

export function unloadDrive(folder: DataFolder, drive: number): Promise<void> {
  return loadTapes(folder, drive, []);
}

/**
 * Makes the drives that are missing, each with a blank tape of its own.
 * A size that is given applies to those tapes.
 */
export async function prepareDrives(
  folder: DataFolder,
  count: number,
  size: TapeSize,
  onBusy: (error: TapeError) => void,
): Promise<void> {
  mkdirSync(folder.drivesPath, { recursive: true, mode: 0o700 });
  for (let drive = 0; drive < count; drive++) {
    const name = `tape${drive}`;
    const exists = existsSync(folder.imagePath(name));
    if (exists) {
      await changeTape(folder, name, size).catch((error: TapeError) => {
        if (error.code !== 'EBUSY') throw error;
        onBusy(error);
      });
    }
    if (folder.hasDrive(drive)) continue;
    if (!exists) await createTape(folder, name, size);
    // A tape that is already there may hold backups, so its head starts where a write destroys nothing.
    const record: DriveRecord = {
      ...driveHolding(driveThatHolds(folder, name) === undefined ? [name] : []),
      item: exists ? 'end' : 0,
    };
    const draft = `${folder.drivePath(drive)}.${process.pid}.new`;
    await replaceFile(draft, driveFileText(record));
    // Unlike a rename, a link cannot replace a drive that another process has just made and locked.
    ignoring(['EEXIST'], () => linkSync(draft, folder.drivePath(drive)));
    rmSync(draft);
    await syncPath(folder.drivesPath);
  }
}
