import { accessSync, constants } from 'node:fs';
import { hasCode } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';

export interface DriveState {
  /** Where a real drive's loans, alerts and owners are noted. */
  folder: string;
  /** Whether the folder is the account's own, because the account cannot enter the configured one. */
  isFallback: boolean;
}

/** Behind sshd, the settings name the service's data folder. Other accounts cannot enter it, and use their own. */
export function driveStateIn(dataFolder = defaultDataFolder()): DriveState {
  try {
    accessSync(dataFolder, constants.X_OK);
  } catch (error) {
    if (hasCode(error, 'EACCES')) return { folder: defaultDataFolder(), isFallback: true };
  }
  return { folder: dataFolder, isFallback: false };
}
