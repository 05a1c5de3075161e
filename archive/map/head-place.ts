// Saves the head's position and restores it. If that fails, the head goes to the end of the data, where a write
// destroys nothing.
import { MAX_BLOCK_NUMBER } from '../../shared/device/counts.js';
import type { Device } from '../../shared/device/device.js';
import { tryToMove } from '../../shared/device/motion.js';
import { orUndefinedOn } from '../../shared/system/errors.js';

type FilePlace = { kind: 'record'; file: number; record: number } | { kind: 'before-mark'; file: number };
type HeadPlace = FilePlace | { kind: 'block'; block: number } | { kind: 'end' | 'unknown' };

interface MappedFile {
  records: number | null;
  fault?: string | undefined;
}

/** Block numbers wrap around to 0 after this many. */
export const BLOCK_NUMBERS = MAX_BLOCK_NUMBER + 1;

/** Returns the head's position. Finding it may move the head. */
export async function notePlace(device: Device): Promise<HeadPlace> {
  const { fileNumber: file, blockNumber: record, flags } = await device.status();
  const block = await device.tell().catch(orUndefinedOn('ENOSYS', 'EINVAL', 'EIO'));
  if (block !== undefined) return { kind: 'block', block };
  if (flags.includes('EOD')) return { kind: 'end' };
  if (file < 0) return { kind: 'unknown' };
  if (record >= 0) return { kind: 'record', file, record };
  // Spacing over files leaves the head in front of a filemark, and the driver without a count of records.
  const isBeforeMark = !(await tryToMove(device, 'fsr')) && (await device.status()).blockNumber === 0;
  return isBeforeMark ? { kind: 'before-mark', file } : { kind: 'unknown' };
}

function placeOfBlock(files: MappedFile[], block: number): FilePlace {
  let file = 0;
  let record = block;
  for (const { records } of files) {
    if (records === null || record <= records) break;
    // The filemark has a number too.
    record -= records + 1;
    file++;
  }
  return { kind: 'record', file, record };
}

async function spaceTo(device: Device, place: FilePlace): Promise<boolean> {
  await device.operate('rewind');
  if (place.kind === 'before-mark') return tryToMove(device, 'fsfm', place.file + 1);
  if (place.file > 0 && !(await tryToMove(device, 'fsf', place.file))) return false;
  return place.record === 0 || tryToMove(device, 'fsr', place.record);
}

/** Goes by files and records where it can, since a seek makes the driver lose count. */
async function goToBlock(device: Device, block: number, files: MappedFile[] | undefined): Promise<boolean> {
  if (!files || files.some(({ fault }) => fault === 'unreadable')) return tryToMove(device, 'seek', block);
  const blocks = files.reduce((sum, { records }) => sum + (records ?? 0) + 1, 0);
  if (block + BLOCK_NUMBERS <= blocks) return false;
  return (await spaceTo(device, placeOfBlock(files, block))) && (await device.tell()) === block;
}

async function goTo(device: Device, place: HeadPlace, files: MappedFile[] | undefined): Promise<boolean> {
  if (place.kind === 'block') return goToBlock(device, place.block, files);
  if (place.kind === 'record' || place.kind === 'before-mark') return spaceTo(device, place);
  return place.kind === 'end' && tryToMove(device, 'eod');
}

/** `files` is the whole tape, if it has been mapped. `onNotice` is called if the head is left elsewhere. */
export async function returnTo(
  device: Device,
  place: HeadPlace,
  files?: MappedFile[],
  onNotice?: (text: string) => void,
): Promise<void> {
  if (await goTo(device, place, files)) return;
  const isAtEnd = await tryToMove(device, 'eod');
  onNotice?.(
    isAtEnd
      ? 'the drive did not know where its head was, so it is now at the end of the data'
      : 'warning: the head could not be put back, and a write would destroy what lies behind it; see "mt status"',
  );
}
