import { warnOfUnknown, type OptionNames } from '../shared/text/unknown-options.js';
import type { CopyOptions } from './copy.js';
import type { TransferOptions } from './open-address.js';
import type { OpenOptions } from './open-device.js';
import type { WriteStreamOptions } from './streams.js';

export const TRANSFER_OPTIONS: OptionNames<TransferOptions> = {
  ca: true,
  changer: true,
  connections: true,
  dataFolder: true,
  dialect: true,
  forceLocal: true,
  onDriveBuffer: true,
  onNotice: true,
  rmtCommand: true,
  rshCommand: true,
  server: true,
  signal: true,
  ssh: true,
  sshCommand: true,
  store: true,
  token: true,
  window: true,
  writeBehind: true,
};

/** The options of all client calls together, since a program may pass one object to several. */
export const CLIENT_OPTIONS: OptionNames<CopyOptions & OpenOptions & WriteStreamOptions> = {
  ...TRANSFER_OPTIONS,
  access: true,
  append: true,
  awaitsClose: true,
  create: true,
  exclusive: true,
  files: true,
  nonBlocking: true,
  onProgress: true,
  pad: true,
  recordSize: true,
  truncate: true,
};

/** Only for calls where a mistyped option could destroy data, such as `append` or `dataFolder`. */
export function warnOfUnknownOptions(options: object): void {
  warnOfUnknown(options, CLIENT_OPTIONS);
}
