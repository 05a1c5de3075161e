// Makes, changes and loads the tapes of a store. Every change takes the same locks as a drive's user does.
import { newTapeId } from '../../shared/device/backup-label.js';
import { orUndefinedOn, TapeError, usageError } from '../../shared/system/errors.js';
import { newDriveRecord, type DriveRecord } from './drive-file.js';
import { DEFAULT_SETTINGS, type TapeSettings } from './tape-settings.js';
import type { LockedDrive, TapeStore } from './tape-store.js';

export type TapeSize = Partial<Pick<TapeSettings, 'capacity' | 'reserve'>>;

async function changeDrive(
  store: TapeStore,
  drive: number,
  change: (locked: LockedDrive) => Promise<DriveRecord>,
): Promise<void> {
  const locked = await store.whenFree(store.driveKey(drive), () => store.lockDrive(drive, { rewinds: false }));
  const { record } = locked;
  let changed: DriveRecord;
  try {
    changed = await change(locked);
  } catch (error) {
    await locked.release(record).catch(() => undefined);
    throw error;
  }
  await locked.release(changed);
}

/** Returns the tape in the drive, then those that wait in its stack. */
export function remainingStack({ stack, slot, loaded, loadsOnOpen }: DriveRecord): string[] {
  return loaded || loadsOnOpen ? stack.slice(slot) : [];
}

function driveWithTape(drives: Map<number, DriveRecord>, name: string): number | undefined {
  const entry = [...drives].find(([, record]) => remainingStack(record).includes(name));
  return entry?.[0];
}

/** The tape that the next open of the drive will find in it. */
export async function tapeInDrive(store: TapeStore, drive: number): Promise<string | undefined> {
  const record = (await store.drives()).get(drive);
  return record && remainingStack(record)[0];
}

export function createTape(store: TapeStore, name: string, settings: Partial<TapeSettings> = {}): Promise<void> {
  return store.createTape(name, { id: newTapeId(), ...DEFAULT_SETTINGS, owner: null, ...settings });
}

/** The settings to change, or a function that chooses them by the present ones. */
type SettingsChange = Partial<TapeSettings> | ((current: TapeSettings) => Partial<TapeSettings>);

export async function changeTape(store: TapeStore, name: string, change: SettingsChange): Promise<void> {
  const changed = (settings: TapeSettings): TapeSettings => ({
    ...settings,
    ...(typeof change === 'function' ? change(settings) : change),
  });
  const current = await store.settingsOf(name);
  if (JSON.stringify(changed(current)) === JSON.stringify(current)) return;
  await store.withLockedTape(name, (tape) => tape.saveSettings(changed(tape.settings)));
}

export function deleteTape(store: TapeStore, name: string): Promise<void> {
  return store.withLockedTape(name, async (tape) => {
    const { writeProtected, appendOnly } = tape.settings;
    if (writeProtected || appendOnly) {
      throw new TapeError('EACCES', `the tape "${name}" is protected; unprotect it first`);
    }
    const drive = driveWithTape(await store.drives(), name);
    if (drive !== undefined) throw new TapeError('EBUSY', `the tape "${name}" is in drive ${drive}; unload it first`);
    await tape.remove();
  });
}

/** Returns the tapes of the stack that the drive has not yet opened. */
function tapesWaitingFor(record: DriveRecord): string[] {
  return remainingStack(record).slice(record.loaded ? 1 : 0);
}

async function checkNotElsewhere(store: TapeStore, drive: number, names: string[]): Promise<void> {
  if (names.length === 0) return;
  const others = await store.drives();
  others.delete(drive);
  for (const name of names) {
    const other = driveWithTape(others, name);
    if (other === undefined) continue;
    throw new TapeError('EBUSY', `the tape "${name}" is in drive ${other}; unload it there first`);
  }
}

async function checkLoadable(store: TapeStore, drive: number, names: string[]): Promise<void> {
  await checkNotElsewhere(store, drive, names);
  // Checking now, and not in the night, shows whether each is a tape at all.
  for (const name of names) await store.checkTape(name);
}

/**
 * Loads the first tape at its start. Each time the drive goes offline, the next takes its place.
 * With `keepStack`, the tapes that were waiting stay behind them. The one that was loaded does not, as it may be in
 * use.
 */
export async function loadTapes(
  store: TapeStore,
  drive: number,
  names: string[],
  { keepStack = false }: { keepStack?: boolean | undefined } = {},
): Promise<void> {
  const repeated = names.find((name, i) => names.indexOf(name) !== i);
  if (repeated !== undefined) {
    throw usageError(`"${repeated}" is in the stack twice, so it would be overwritten; name it once`);
  }
  await changeDrive(store, drive, async (locked) => {
    const { record } = locked;
    await checkLoadable(store, drive, names);
    const kept = keepStack ? tapesWaitingFor(record) : [];
    const loaded = { ...newDriveRecord([...new Set([...names, ...kept])]), blockSize: record.blockSize };
    // Of two drives that take one tape at the same moment, at least one now sees the other.
    await locked.save(loaded, 'cached');
    await checkNotElsewhere(store, drive, names);
    return loaded;
  });
}

/** Adds an empty drive for these tapes if its number is the next. A number further on is more likely a slip. */
export async function addDriveToLoad(store: TapeStore, drive: number, names: string[]): Promise<void> {
  if (await store.hasDrive(drive)) return;
  const isNext = drive <= 1 || (await store.hasDrive(drive - 1));
  if (!isNext) return;
  await checkLoadable(store, drive, names);
  await store.addDrive(drive, newDriveRecord([]));
}

export function unloadDrive(store: TapeStore, drive: number): Promise<void> {
  return loadTapes(store, drive, []);
}

export const ownTapeOf = (drive: number): string => `tape${drive}`;

/** Makes the drive if it is missing, with a blank tape of its own. */
export async function makeDrive(store: TapeStore, drive: number, size: TapeSize): Promise<void> {
  if (await store.hasDrive(drive)) return;
  const name = ownTapeOf(drive);
  const isNew = await createTape(store, name, size).then(() => true, orUndefinedOn('EEXIST'));
  const isFree = driveWithTape(await store.drives(), name) === undefined;
  // A tape that is already there may contain backups, so its head starts where a write destroys nothing.
  await store.addDrive(drive, { ...newDriveRecord(isFree ? [name] : []), item: isNew ? 0 : 'end' });
}

/** Makes the drives that are missing. A size that is given applies to each drive's own tape. */
export async function prepareDrives(
  store: TapeStore,
  count: number,
  size: TapeSize,
  onUnchanged: (error: TapeError) => void,
): Promise<void> {
  for (let drive = 0; drive < count; drive++) {
    await changeTape(store, ownTapeOf(drive), size).catch((error: TapeError) => {
      // A damaged manifest must not keep the other drives from being served.
      if (error.code === 'EBUSY' || error.code === 'EBADMSG') onUnchanged(error);
      else if (error.code !== 'ENOENT') throw error;
    });
    await makeDrive(store, drive, size);
  }
}
