// The part of `tapewire check` that writes.
import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { tapeStatusOf, type BulkDevice } from '../shared/device/device.js';
import { toTapeError } from '../shared/system/errors.js';
import { formatSize, KIB, MIB } from '../shared/text/sizes.js';
import { openAddress, type TransferOptions } from './open-address.js';
import { readBackFile, readBackTape, type Written } from './read-back.js';
import { RecordWriter } from './record-writer.js';
import { WriteWindow } from './write-window.js';

const TEST_BYTES = 4 * MIB;
const TEST_RECORD = 64 * KIB;

async function writeRandomBytes(device: BulkDevice, options: TransferOptions): Promise<Written> {
  const bytes = randomBytes(TEST_BYTES);
  const window = new WriteWindow(device, { window: options.window });
  const writer = new RecordWriter(window, TEST_RECORD);
  await writer.write(bytes);
  await writer.finish({ pad: false });
  window.throwIfRefused();
  return { bytes: window.stored, records: window.storedRecords, recordSize: TEST_RECORD, crc: crc32(bytes) };
}

/** Writes, and on a tape reads back. A file is read back once it is closed. */
async function writeAtEnd(device: BulkDevice, options: TransferOptions): Promise<Written> {
  const tape = await tapeStatusOf(device);
  if (!tape) return writeRandomBytes(device, options);
  await device.operate('eod');
  const written = await writeRandomBytes(device, options);
  await readBackTape(device, tape, written, options.signal);
  return written;
}

/**
 * Writes only where nothing can be lost: after the end of a tape's data, or to a file that does not exist. A rewinding
 * name does rewind afterwards, or the next archive would land where its reader does not look.
 */
export async function writeTest(address: string, medium: 'tape' | 'file', options: TransferOptions): Promise<string> {
  const isFile = medium === 'file';
  const flags = { access: 'read-write', create: isFile, exclusive: isFile } as const;
  const device = await openAddress(address, flags, options, { overlap: true });
  try {
    const written = await writeAtEnd(device, options).catch(async (error: unknown) => {
      await device.close().catch(() => undefined);
      throw error;
    });
    await device.close();
    if (isFile) await readBackFile(address, 0, written, options);
  } catch (error) {
    throw toTapeError(error, { operation: 'check', address });
  }
  const outcome = isFile ? 'the file can be deleted' : "they stay as the tape's last file";
  return `${formatSize(TEST_BYTES)} written and read back; ${outcome}`;
}
