// What a data folder holds, read without taking any lock.
import { realpathSync, statSync } from 'node:fs';
import { reasonOf } from '../../shared/system/errors.js';
import type { DataFolder } from './data-folder.js';
import { readDriveFile } from './drive-file.js';
import { tapesHeldBy } from './tape-library.js';
import { DEFAULT_SETTINGS, readSettings, type TapeSettings } from './tape-settings.js';

export interface TapeSummary extends TapeSettings {
  name: string;
  imageBytes: number;
  /** The drive that holds it, loaded or waiting in its stack. */
  drive: number | null;
  loaded: boolean;
  /** Why it cannot be used. */
  problem?: string;
}

export function listTapes(folder: DataFolder): TapeSummary[] {
  const places = new Map<string, { drive: number; loaded: boolean }>();
  for (const drive of folder.driveNumbers()) {
    for (const [slot, name] of tapesHeldBy(readDriveFile(folder.drivePath(drive))).entries()) {
      places.set(name, { drive, loaded: slot === 0 });
    }
  }
  return folder.tapeNames().map((name) => {
    const summary: TapeSummary = {
      name,
      imageBytes: 0,
      ...DEFAULT_SETTINGS,
      drive: null,
      loaded: false,
      ...places.get(name),
    };
    try {
      const path = realpathSync(folder.imagePath(name));
      const { size, mode } = statSync(path);
      summary.imageBytes = size;
      return {
        ...summary,
        ...readSettings(path),
        ...((mode & 0o222) === 0 && { writeProtected: true }),
      };
    } catch (error) {
      return { ...summary, problem: reasonOf(error) };
    }
  });
}
