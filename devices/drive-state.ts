import { accessSync, constants } from 'node:fs';
import { hasCode } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';

export interface DriveState {
  /** Where a real drive's loans, alerts and owners are noted. */
  folder: string;
  /** Whether it stands in for a data folder that this account cannot see into. */
  isStandIn: boolean;
}

/** Behind sshd, the settings name the service's data folder, which is closed to other accounts. They use their own. */
export function driveStateIn(dataFolder = defaultDataFolder()): DriveState {
  try {
    accessSync(dataFolder, constants.X_OK);
  } catch (error) {
    if (hasCode(error, 'EACCES')) return { folder: defaultDataFolder(), isStandIn: true };
  }
  return { folder: dataFolder, isStandIn: false };
}
