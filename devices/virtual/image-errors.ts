// Why a record of an image cannot be read. Each is one I/O error, as on a real tape.
import { basename } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';

export function changedRecord(image: string, offset: number): TapeError {
  const name = basename(image);
  const next = `read again to go on after it, or delete ${name}.sums if an emulator has changed it`;
  return new TapeError('EIO', `the record at byte ${offset} of ${name} has changed since it was written; ${next}`);
}

export function markedRecord(image: string, offset: number): TapeError {
  const problem = `the record at byte ${offset} of ${basename(image)} is marked as bad`;
  return new TapeError('EIO', `${problem}; read again to go on after it`);
}

export function cutShort(image: string, offset: number): TapeError {
  return new TapeError('EIO', `${basename(image)} has been cut short at byte ${offset}; get a whole copy of it`);
}

export function damagedFrame(image: string, offset: number): TapeError {
  return new TapeError('EIO', `${basename(image)} is damaged at byte ${offset}; copy what can be read to another tape`);
}
