import { readAnySize } from '../client/first-record.js';
import type { Device, TapeStatus } from '../shared/device/device.js';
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

export async function isAtEndOfData(device: Device): Promise<boolean> {
  return (await device.status()).flags.includes('EOD');
}

/** Counts by spacing record by record, for a server that cannot tell the head's position. */
async function passByRecords(device: Device): Promise<{ passed: number; marked: boolean }> {
  let passed = 0;
  while (await device.operate('fsr', 1).then(() => true, orUndefinedOn('EIO'))) passed++;
  return { passed, marked: !(await isAtEndOfData(device)) };
}

async function passByMark(device: Device): Promise<{ passed: number; marked: boolean }> {
  const from = await device.tell();
  const marked = (await device.operate('fsf', 1).then(() => true, orUndefinedOn('EIO'))) ?? false;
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
      if (record.length === 0) await device.operate('bsf');
      if (record.length === 0) break;
      records.push(record);
    }
    return Buffer.concat(records, Math.min(size, totalBytes(records)));
  };
  const header = await decodeVolumeHeader(peek).catch(orUndefinedOn('EIO', 'ERR_DAMAGED'));
  return { label: header?.label, reads: records.length, bytes: totalBytes(records) };
}

/** Describes the file at the head and passes it. Undefined at the end of the data. */
async function passFile(device: Device, file: number, canTell: boolean): Promise<TapeFile | undefined> {
  const start = canTell ? await device.tell() : undefined;
  const record = (await readAnySize(device).catch(orUndefinedOn('EIO')))?.record;
  if (!record?.length) {
    const moved = canTell ? (await device.tell()) !== start : record !== undefined && !(await isAtEndOfData(device));
    if (!moved) return undefined;
    if (record) return { file, records: 0, recordSize: 0 };
  }
  const { label, reads } = record ? await readLabel(device, record) : { label: undefined, reads: 1 };
  const { blockSize } = await device.status();
  const read = start === undefined ? reads : (await device.tell()) - start;
  const { passed, marked } = await (canTell ? passByMark(device) : passByRecords(device));
  const fault = marked ? undefined : (await isAtEndOfData(device)) ? 'no filemark' : 'unreadable';
  return { file, records: read + passed, recordSize: blockSize || (record?.length ?? 0), label, fault };
}

/** Goes by files and records where it can, since a seek makes the driver lose count. */
async function returnTo(
  device: Device,
  files: TapeFile[],
  item: number | undefined,
  status: TapeStatus,
): Promise<void> {
  if (item !== undefined && files.some(({ fault }) => fault === 'unreadable')) return device.operate('seek', item);
  let [file, record] = item === undefined ? [status.fileNumber, status.blockNumber] : [0, item];
  while (item !== undefined && files[file] && record > files[file]!.records) record -= files[file++]!.records + 1;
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
    for (let file; (file = await passFile(device, files.length, item !== undefined));) {
      files.push(file);
      if (file.fault === 'no filemark') break;
    }
  } catch (error) {
    await device.operate(item === undefined ? 'eod' : 'seek', item).catch(() => undefined);
    throw error;
  }
  await returnTo(device, files, item, status);
  return files;
}
