export { openDevice, type OpenOptions } from './client/open-device.js';
export type { ConnectOptions, SshOptions } from './client/route.js';
export type { Device, TapeFlag, TapeOperation, TapeStatus, Whence } from './shared/device.js';
export { TapeError } from './shared/errors.js';
