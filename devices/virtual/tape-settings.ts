// NAME.tap.json: what a SIMH image cannot say about itself.
import { TAPE_ID } from '../../shared/device/backup-label.js';
import type { LastWrite } from '../../shared/device/changer.js';
import { replacePrivateFile } from '../../shared/system/durable-file.js';
import { KIB } from '../../shared/text/sizes.js';
import { isLastWrite } from '../last-write.js';
import { isBoolean, isCount, readSideFile, sideFileText } from './side-file.js';

export interface TapeSettings {
  /** An image from elsewhere gets an id with its first backup. */
  id?: string | undefined;
  /** Record bytes up to the early warning; null when the disk is the only limit. */
  capacity: number | null;
  /** Record bytes that fit after the warning. */
  reserve: number;
  writeProtected: boolean;
  appendOnly: boolean;
  /** Set if a client made the tape append-only. Otherwise only the server's own administrator can lift that. */
  clientMayLift?: boolean | undefined;
  /** With null, the first writer becomes the owner. Without this field the tape is shared for good. */
  owner?: string | null | undefined;
  lastWrite?: LastWrite | undefined;
}

export const DEFAULT_SETTINGS: TapeSettings = {
  capacity: null,
  reserve: 512 * KIB,
  writeProtected: false,
  appendOnly: false,
};

export const settingsPathOf = (image: string): string => `${image}.json`;

export function readSettings(image: string): TapeSettings | undefined {
  return readSideFile<TapeSettings>(settingsPathOf(image), {
    id: (value) => value === undefined || (typeof value === 'string' && TAPE_ID.test(value)),
    capacity: (value) => value === null || isCount(value),
    reserve: isCount,
    writeProtected: isBoolean,
    appendOnly: isBoolean,
    clientMayLift: (value) => value === undefined || isBoolean(value),
    owner: (value) => value === undefined || value === null || typeof value === 'string',
    lastWrite: (value) => value === undefined || isLastWrite(value),
  });
}

export function writeSettings(image: string, settings: TapeSettings): Promise<void> {
  return replacePrivateFile(settingsPathOf(image), sideFileText(settings), image);
}
