import { warnOfUnknown, type OptionNames } from '../shared/text/unknown-options.js';
import type { CopyOptions } from './copy.js';
import type { OpenOptions } from './open-device.js';
import type { WriteStreamOptions } from './streams.js';

/** Of all the calls together, since a program may hand the same options to several. */
export const CLIENT_OPTIONS: OptionNames<CopyOptions & OpenOptions & WriteStreamOptions> = {
  access: true,
  append: true,
  awaitsClose: true,
  ca: true,
  changer: true,
  create: true,
  dataFolder: true,
  dialect: true,
  exclusive: true,
  files: true,
  forceLocal: true,
  nonBlocking: true,
  onDriveBuffer: true,
  onNotice: true,
  onProgress: true,
  pad: true,
  recordSize: true,
  rmtCommand: true,
  rshCommand: true,
  server: true,
  signal: true,
  ssh: true,
  sshCommand: true,
  token: true,
  truncate: true,
  window: true,
  writeBehind: true,
};

export function warnOfUnknownOptions(options: object): void {
  warnOfUnknown(options, CLIENT_OPTIONS);
}
