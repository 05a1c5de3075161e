import {
  closeSync,
  constants,
  existsSync,
  linkSync,
  openSync,
  readdirSync,
  realpathSync,
  rmSync,
  statfsSync,
  statSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import { replacePrivateFile, syncPath } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { isLocked } from '../../shared/system/file-lock.js';
import { makePrivateFolder, openPrivate } from '../../shared/system/private-file.js';
import { whenFree } from '../busy-wait.js';
import { notBefore } from '../last-write.js';
import { SERVER_OWNER } from '../tape-user.js';
import { TurnFiles } from '../turn-files.js';
import type { TurnLock } from '../turn-lock.js';
import { DriveFile, driveFileText, readDriveFile, type DriveRecord } from './drive-file.js';
import { FileNote } from './file-note.js';
import { lockImage } from './image-lock.js';
import { indexPathOf } from './index-file.js';
import type { Medium, TapeView } from './medium.js';
import { checkedTapeName, sortedTapeNames } from './names.js';
import { sumsPathOf } from './record-sums.js';
import { TapeImage } from './tape-image.js';
import { TapeLayouts } from './tape-layout.js';
import { DEFAULT_SETTINGS, readSettings, settingsPathOf, writeSettings, type TapeSettings } from './tape-settings.js';
import {
  noSuchDrive,
  noSuchTape,
  tapeExists,
  type LockedDrive,
  type LockedTape,
  type Note,
  type StoredTape,
  type TapeLayout,
  type TapeStore,
} from './tape-store.js';
import { markerPathOf } from './write-marker.js';

function namesIn(folder: string, suffix: string): string[] {
  const files = ignoring(['ENOENT'], () => readdirSync(folder)) ?? [];
  return files.filter((file) => file.endsWith(suffix)).map((file) => file.slice(0, -suffix.length));
}

/** The store of a single machine: SIMH images and drive files, under the locks of its kernel. */
export class DataFolder implements TapeStore {
  readonly path: string;
  readonly whenFree = whenFree;
  private readonly tapesPath: string;
  private readonly drivesPath: string;
  private readonly layouts = new TapeLayouts();

  constructor(path: string) {
    this.path = resolve(path);
    this.tapesPath = join(this.path, 'tapes');
    this.drivesPath = join(this.path, 'drives');
  }

  get place(): string {
    return this.path;
  }

  tapeNames(): string[] {
    return sortedTapeNames(namesIn(this.tapesPath, '.tap'));
  }

  imagePath(tape: string): string {
    return join(this.tapesPath, `${checkedTapeName(tape)}.tap`);
  }

  drivePath(drive: number): string {
    return join(this.drivesPath, `${drive}.json`);
  }

  async hasDrive(drive: number): Promise<boolean> {
    return existsSync(this.drivePath(drive));
  }

  async drives(): Promise<Map<number, DriveRecord>> {
    const numbers = namesIn(this.drivesPath, '.json').map(Number).filter(Number.isInteger);
    numbers.sort((a, b) => a - b);
    return new Map(numbers.map((drive) => [drive, readDriveFile(this.drivePath(drive))]));
  }

  async addDrive(drive: number, record: DriveRecord): Promise<void> {
    makePrivateFolder(this.drivesPath);
    const draft = `${this.drivePath(drive)}.${process.pid}.new`;
    await replacePrivateFile(draft, driveFileText(record), this.drivesPath);
    // Unlike a rename, a link cannot replace a drive that another process has just made and locked.
    ignoring(['EEXIST'], () => linkSync(draft, this.drivePath(drive)));
    rmSync(draft);
    await syncPath(this.drivesPath);
  }

  driveKey(drive: number): string {
    const stats = ignoring(['ENOENT', 'ENOTDIR'], () => statSync(this.drivePath(drive), { bigint: true }));
    if (!stats) throw noSuchDrive(drive, this.path);
    return identityOf(stats);
  }

  async lockDrive(drive: number): Promise<LockedDrive> {
    return DriveFile.lock(this.drivePath(drive));
  }

  async isDriveLocked(drive: number): Promise<boolean> {
    const fd = openSync(this.drivePath(drive), 'r');
    try {
      return isLocked(fd);
    } finally {
      closeSync(fd);
    }
  }

  /** On NFS a second kind of lock on the drive's own file would collide with the first. */
  turnLock(drive: number): TurnLock {
    const path = join(this.drivesPath, `${drive}.turn`);
    return new TurnFiles(this.driveKey(drive), [{ path, model: this.drivePath(drive) }]);
  }

  loanNote(drive: number): Note {
    return new FileNote(join(this.path, 'loans', `rmt-${drive}.json`));
  }

  async tapes(names?: string[]): Promise<StoredTape[]> {
    const wanted = this.tapeNames().filter((name) => names?.includes(name) ?? true);
    return wanted.map((name) => this.describe(name));
  }

  async layoutOf(name: string): Promise<TapeLayout & { free: number }> {
    const path = this.imagePath(name);
    const layout = await this.layouts.of(path);
    const { bavail, bsize } = statfsSync(path);
    return { ...layout, free: bavail * bsize };
  }

  addressOf(name: string): string {
    return this.imagePath(name);
  }

  async settingsOf(name: string): Promise<TapeSettings> {
    return readSettings(this.existingImage(name)) ?? DEFAULT_SETTINGS;
  }

  async checkTape(name: string): Promise<void> {
    const image = await whenFree(this.existingImage(name), () => this.openTape(name));
    await image.close();
  }

  async createTape(name: string, settings: TapeSettings): Promise<void> {
    const path = this.imagePath(name);
    makePrivateFolder(this.tapesPath);
    const fd = ignoring(['EEXIST'], () => openPrivate(path, constants.O_WRONLY | constants.O_EXCL, this.tapesPath));
    if (fd === undefined) throw tapeExists(name);
    closeSync(fd);
    try {
      await writeSettings(path, settings);
    } catch (error) {
      // Without its settings the image would be a tape with no limit and no protection.
      rmSync(path, { force: true });
      throw error;
    }
  }

  async openTape(name: string): Promise<Medium> {
    return TapeImage.open(this.existingImage(name));
  }

  async viewTape(name: string): Promise<TapeView> {
    return this.layouts.view(this.existingImage(name));
  }

  async withLockedTape(name: string, action: (tape: LockedTape) => Promise<void>): Promise<void> {
    const path = this.existingImage(name);
    const { fd } = await whenFree(path, async () => lockImage(path));
    try {
      await action({
        settings: readSettings(path) ?? DEFAULT_SETTINGS,
        saveSettings: (settings) => writeSettings(path, settings),
        remove: () => this.removeImage(name),
      });
    } finally {
      closeSync(fd);
    }
  }

  /** The side files lie beside the image itself, whatever link leads to it. */
  private existingImage(name: string): string {
    const path = ignoring(['ENOENT'], () => realpathSync(this.imagePath(name)));
    if (!path) throw noSuchTape(name, this.tapesPath);
    return path;
  }

  /** If the image is a symbolic link, only the link is removed. */
  private async removeImage(name: string): Promise<void> {
    const own = this.imagePath(name);
    const sideFiles = [settingsPathOf, indexPathOf, markerPathOf, sumsPathOf].map((pathOf) => pathOf(own));
    for (const file of [own, ...sideFiles]) rmSync(file, { force: true });
    await syncPath(this.tapesPath);
  }

  private describe(name: string): StoredTape {
    const tape: StoredTape = { name, imageBytes: 0, ...DEFAULT_SETTINGS };
    try {
      const path = realpathSync(this.imagePath(name));
      const { size, mode, mtimeMs } = statSync(path);
      tape.imageBytes = size;
      const settings = readSettings(path);
      if (settings?.lastWrite) settings.lastWrite = notBefore(settings.lastWrite, mtimeMs);
      return { ...tape, ...settings, ...((mode & 0o222) === 0 && { writeProtected: true }) };
    } catch (error) {
      // The owner is unknown, so only the server's owner may use the tape.
      return { ...tape, owner: SERVER_OWNER, problem: reasonOf(error) };
    }
  }
}
