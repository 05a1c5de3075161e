import { constants } from 'node:fs';
import type { OpenFlags } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';

export function accessBits({ access }: OpenFlags): number {
  return { read: constants.O_RDONLY, write: constants.O_WRONLY, 'read-write': constants.O_RDWR }[access];
}

export function notReadable(): TapeError {
  return new TapeError('EBADF', 'it is open for writing only; open it for reading');
}

export function notWritable(): TapeError {
  return new TapeError('EBADF', 'it is open for reading only; open it for writing');
}

export function checkReadable({ access }: OpenFlags): void {
  if (access === 'write') throw notReadable();
}

export function checkWritable({ access }: OpenFlags): void {
  if (access === 'read') throw notWritable();
}

export function notATape(): TapeError {
  return new TapeError('ENOTTY', 'it is a plain file, not a tape; name a drive or a .tap image');
}

export function notAFile(): TapeError {
  return new TapeError('EINVAL', 'only a plain file can be replaced by a draft; name one');
}

/** A closed device's descriptor may by now be another file's. */
export function alreadyClosed(): TapeError {
  return new TapeError('EBADF', 'the device is closed; open it again');
}

export function checkTakesRecords({ takesNoRecords }: OpenFlags): void {
  if (takesNoRecords) {
    throw new TapeError('EBUSY', 'another job has the drive, and waits for a tape; wait until it has ended');
  }
}
