// Brings a device to where an archive's end blocks start.
import { statSync, truncateSync } from 'node:fs';
import { tapeStatusOf, type BulkDevice } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { identityOfTarget } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { isAtEndOfData, tryToMove } from '../../shared/device/motion.js';
import type { OpenVolume } from './volume-reader.js';

/** More empty files than this in a row are taken for data. */
const MAX_MARKS = 4;

interface AppendPoint {
  /** Known if the tape already contains part of the archive. */
  recordSize: number | undefined;
  /** The bytes from the device's position up to the end blocks, which have to be written again. */
  kept: Buffer;
}

function wouldDestroy(): TapeError {
  return new TapeError(
    'ERR_WOULD_DESTROY',
    'there are later files on the tape, which an append would destroy; go to its end with "mt eod" and create a new archive',
  );
}

/**
 * Passes filemarks up to the end of the data, and returns their number. If it meets a record, it stops in front of that
 * and returns undefined.
 */
async function marksToTheEnd(device: BulkDevice): Promise<number | undefined> {
  for (let marks = 0; marks <= MAX_MARKS; marks++) {
    if (await tryToMove(device, 'fsr')) {
      await device.operate('bsr');
      return undefined;
    }
    if (await isAtEndOfData(device)) return marks;
  }
  return undefined;
}

async function readKept(device: BulkDevice, bytes: number, recordSize: number): Promise<Buffer> {
  const kept = bytes === 0 ? Buffer.alloc(0) : (await device.read(recordSize)).subarray(0, bytes);
  if (kept.length < bytes) throw new TapeError('EIO', 'the last record could not be read again; nothing was written');
  return kept;
}

async function onTape(volume: OpenVolume, end: number, blockSize: number): Promise<AppendPoint> {
  const { device } = volume;
  const recordSize = blockSize || volume.firstRecordSize;
  // Zeros inside a member pass for an empty archive.
  if (end === 0 && volume.startsMidFile) {
    throw new TapeError('ERR_WOULD_DESTROY', "the head was in the middle of a tape file; go to the archive's start");
  }
  if (!blockSize && volume.bytes !== volume.records * recordSize) {
    throw new TapeError(
      'ERR_FORMAT',
      'the records of this archive differ in size, so it cannot be extended; create a new archive after it',
    );
  }
  while (!volume.ended) {
    const record = await volume.read();
    if (record.some(Boolean)) throw wouldDestroy();
  }
  await volume.reader.stop();
  const passedMark = !(await isAtEndOfData(device));
  const marks = await marksToTheEnd(device);
  if (marks === undefined) throw wouldDestroy();
  if (volume.bytes === 0) return { recordSize: undefined, kept: Buffer.alloc(0) };
  if (passedMark) await device.operate('bsf', marks + 1);
  const recordsBack = Math.ceil(volume.bytes / recordSize) - Math.floor(end / recordSize);
  if (recordsBack > 0) await device.operate('bsr', recordsBack);
  const kept = await readKept(device, end % recordSize, recordSize);
  if (kept.length > 0) await device.operate('bsr');
  return { recordSize: blockSize ? undefined : recordSize, kept };
}

/** After a refusal, a tape's head is best left where a careless write destroys nothing. Never throws. */
export async function leaveAtEndOfData({ reader, device }: OpenVolume): Promise<void> {
  try {
    await reader.stop();
    if (await tapeStatusOf(device)) await device.operate('eod');
  } catch {
    // The refusal is the error that the user needs to see.
  }
}

/** `end` counts from where the reading of the volume began. */
export async function moveToAppend(volume: OpenVolume, end: number, recordSize: number): Promise<AppendPoint> {
  const { device } = volume;
  await volume.reader.stop();
  const tape = await tapeStatusOf(device);
  if (tape) {
    return onTape(volume, end, tape.blockSize).catch(async (error: unknown) => {
      await leaveAtEndOfData(volume);
      throw error;
    });
  }
  const start = end - (end % recordSize);
  await seekExactly(device, start);
  const kept = await readKept(device, end - start, recordSize);
  await seekExactly(device, start);
  return { recordSize, kept };
}

/** Stock servers disagree on how to read a seek, and a wrong one here would overwrite the archive. */
async function seekExactly(device: BulkDevice, offset: number): Promise<void> {
  if ((await device.seek(offset, 'start')) !== offset) {
    throw new TapeError(
      'ERR_PROTOCOL',
      'the server did not confirm a seek, so nothing was written; run tapewire-rmt there',
    );
  }
}

/** Returns a function that restores a local file's end blocks and reports its success. That needs no free space. */
export function undoerOfAppend(path: string, end: number): (() => boolean) | undefined {
  const identity = identityOfTarget(path);
  if (identity === undefined) return undefined;
  const { size } = statSync(fsPath(path));
  return () => {
    // A script that changes volumes may have moved it away.
    if (identityOfTarget(path) !== identity) return false;
    try {
      // Zeros in place of what another program has cut off would look like the archive's end.
      if (statSync(fsPath(path)).size < end) return false;
      for (const length of [end, size]) truncateSync(fsPath(path), length);
      return true;
    } catch {
      return false;
    }
  };
}
