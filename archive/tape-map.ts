import { readAnySize } from '../client/first-record.js';
import type { Device, TapeOperation, TapeStatus } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { hasCode } from '../shared/system/errors.js';
import { hasGoodChecksum } from './tar/block.js';
import { decodeVolumeHeader } from './tar/volume-header.js';

export interface TapeFile {
  file: number;
  records: number;
  /** The size of its first record. */
  recordSize: number;
  label?: string | undefined;
  /** Set for a last file that no filemark ends, and for one that could not be passed. */
  fault?: 'no filemark' | 'unreadable' | undefined;
}

const orUndefinedOn =
  (...codes: string[]) =>
  (error: unknown): undefined => {
    if (!hasCode(error, ...codes)) throw error;
  };

/** False if the head met a filemark, an end of the tape or damage first. */
export async function tryToMove(device: Device, operation: TapeOperation): Promise<boolean> {
  try {
    await device.operate(operation, 1);
    return true;
  } catch (error) {
    if (hasCode(error, 'EIO')) return false;
    throw error;
  }
}

export async function isAtEndOfData(device: Device): Promise<boolean> {
  return (await device.status()).flags.includes('EOD');
}

/** Counts by spacing record by record, for a server that cannot tell the head's position. */
async function passByRecords(device: Device): Promise<{ passed: number; marked: boolean }> {
  let passed = 0;
  while (await tryToMove(device, 'fsr')) passed++;
  return { passed, marked: !(await isAtEndOfData(device)) };
}

async function passByMark(device: Device): Promise<{ passed: number; marked: boolean }> {
  const from = await device.tell();
  const marked = await tryToMove(device, 'fsf');
  return { passed: (await device.tell()) - from - Number(marked), marked };
}

/** With tiny records, a pax label lies beyond the first. The head stays inside the file. */
export async function readLabel(
  device: Device,
  first: Buffer,
): Promise<{ label: string | undefined; reads: number; bytes: number }> {
  const records = [first];
  const peek = async (size: number): Promise<Buffer> => {
    while (hasGoodChecksum(first) && totalBytes(records) < size) {
      const { record } = await readAnySize(device);
      if (record.length === 0) {
        await device.operate('bsf');
        break;
      }
      records.push(record);
    }
    return Buffer.concat(records, Math.min(size, totalBytes(records)));
  };
  const header = await decodeVolumeHeader(peek).catch(orUndefinedOn('EIO', 'ERR_DAMAGED'));
  return { label: header?.label, reads: records.length, bytes: totalBytes(records) };
}

/** After a read that gave no record. `start` is where the head was, if the device can tell. */
async function hasMoved(device: Device, start: number | undefined, read: Buffer | undefined): Promise<boolean> {
  if (start !== undefined) return (await device.tell()) !== start;
  return read !== undefined && !(await isAtEndOfData(device));
}

async function faultWithoutMark(device: Device): Promise<TapeFile['fault']> {
  return (await isAtEndOfData(device)) ? 'no filemark' : 'unreadable';
}

/** Goes on from a file's first record, which is undefined if it could not be read. */
async function passRestOfFile(
  device: Device,
  start: number | undefined,
  first: Buffer | undefined,
): Promise<Omit<TapeFile, 'file'>> {
  const { label, reads } = first ? await readLabel(device, first) : { label: undefined, reads: 1 };
  const { blockSize } = await device.status();
  const read = start === undefined ? reads : (await device.tell()) - start;
  const { passed, marked } = await (start === undefined ? passByRecords(device) : passByMark(device));
  const fault = marked ? undefined : await faultWithoutMark(device);
  return { records: read + passed, recordSize: blockSize || (first?.length ?? 0), label, fault };
}

/** Describes the file at the head and passes it. Undefined at the end of the data. */
async function passFile(device: Device, canTell: boolean): Promise<Omit<TapeFile, 'file'> | undefined> {
  const start = canTell ? await device.tell() : undefined;
  const read = await readAnySize(device).catch(orUndefinedOn('EIO'));
  const first = read?.record;
  if (!first?.length) {
    if (!(await hasMoved(device, start, first))) return undefined;
    if (first) return { records: 0, recordSize: 0 };
  }
  return passRestOfFile(device, start, first);
}

function placeOfItem(files: TapeFile[], item: number): Pick<TapeStatus, 'fileNumber' | 'blockNumber'> {
  let fileNumber = 0;
  let blockNumber = item;
  for (const { records } of files) {
    if (blockNumber <= records) break;
    // The filemark is an item too.
    blockNumber -= records + 1;
    fileNumber++;
  }
  return { fileNumber, blockNumber };
}

/** Goes by files and records where it can, since a seek makes the driver lose count. */
async function returnTo(
  device: Device,
  files: TapeFile[],
  item: number | undefined,
  status: TapeStatus,
): Promise<void> {
  if (item !== undefined && files.some(({ fault }) => fault === 'unreadable')) return device.operate('seek', item);
  const { fileNumber: file, blockNumber: record } = item === undefined ? status : placeOfItem(files, item);
  // With the place unknown, the head stays at the end of the data, where a write destroys nothing.
  if (file < 0 || record < 0) return;
  await device.operate('rewind');
  if (file > 0) await device.operate('fsf', file);
  if (record > 0) await device.operate('fsr', record);
}

/** Lists a tape's files from their first records, and puts the head back. */
export async function mapTape(device: Device): Promise<TapeFile[]> {
  const status = await device.status();
  const item = await device.tell().catch(orUndefinedOn('ENOSYS', 'EINVAL', 'EIO'));
  await device.operate('rewind');
  const files: TapeFile[] = [];
  try {
    const canTell = item !== undefined;
    for (;;) {
      const file = await passFile(device, canTell);
      if (!file) break;
      files.push({ file: files.length, ...file });
      if (file.fault === 'no filemark') break;
    }
  } catch (error) {
    await device.operate(item === undefined ? 'eod' : 'seek', item).catch(() => undefined);
    throw error;
  }
  await returnTo(device, files, item, status);
  return files;
}
