// The part of `tapewire check` that writes.
import { randomBytes } from 'node:crypto';
import { tapeStatusOf, type BulkDevice, type TapeStatus } from '../../shared/device/device.js';
import { isLtfs, LTFS_REFUSAL } from '../../shared/device/ltfs.js';
import { crc32 } from '../../shared/system/crc32.js';
import { hasCode, orUndefinedOn, reasonOf, TapeError, toTapeError } from '../../shared/system/errors.js';
import { formatSize, KIB, MIB } from '../../shared/text/sizes.js';
import { readAnySize } from '../../shared/device/first-record.js';
import { openAddress, type TransferOptions } from '../open-address.js';
import { readBackFile, readBackTape, type Written } from '../read-back.js';
import { RecordWriter } from '../record-writer.js';
import { WriteWindow } from '../write-window.js';
import { endLastFile, TapeTrials } from './tape-trials.js';

const TEST_BYTES = 4 * MIB;
const TEST_RECORD = 64 * KIB;
const WRITTEN_AND_READ = `${formatSize(TEST_BYTES)} written and read back`;

export interface ReportLine {
  topic: string;
  text: string;
}

async function writeRandomBytes(device: BulkDevice, options: TransferOptions): Promise<Written> {
  const bytes = randomBytes(TEST_BYTES);
  const window = new WriteWindow(device, { window: options.window });
  const writer = new RecordWriter(window, TEST_RECORD);
  await writer.write(bytes);
  await writer.finish({ pad: false });
  window.throwIfRefused();
  return { bytes: window.stored, records: window.storedRecords, recordSize: TEST_RECORD, crc: crc32(bytes) };
}

async function failingAs<T>(address: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    throw toTapeError(error, { operation: 'check', address });
  }
}

async function writeAndReadFile(device: BulkDevice, address: string, options: TransferOptions): Promise<void> {
  const written = await writeRandomBytes(device, options).catch(async (error: unknown) => {
    await device.close().catch(() => undefined);
    throw error;
  });
  await device.close();
  await readBackFile(address, 0, written, options);
}

/** Writes a file that does not exist yet. */
export async function testNewFile(address: string, options: TransferOptions): Promise<ReportLine> {
  const flags = { access: 'read-write', create: true, exclusive: true } as const;
  const device = await openAddress(address, flags, options, { overlap: true });
  // A new image is a tape.
  const status = await tapeStatusOf(device);
  const testing = status
    ? writeAndReadTape(device, status, options).finally(() => device.close())
    : writeAndReadFile(device, address, options);
  await failingAs(address, testing);
  return { topic: 'write test', text: `${WRITTEN_AND_READ}; the file can be deleted` };
}

async function writeAndReadTape(device: BulkDevice, status: TapeStatus, options: TransferOptions): Promise<void> {
  await endLastFile(device);
  const written = await writeRandomBytes(device, options);
  await readBackTape(device, status, written, options.signal);
}

async function refuseLtfs(device: BulkDevice): Promise<void> {
  await device.operate('rewind');
  const first = await readAnySize(device).catch(orUndefinedOn('EIO', 'EINVAL'));
  if (!first || !isLtfs(first.record)) return;
  throw new TapeError('EMEDIUMTYPE', LTFS_REFUSAL);
}

async function outcomeOf(trial: () => Promise<string>): Promise<{ text: string; hasFailed: boolean }> {
  try {
    return { text: `${await trial()}: ok`, hasFailed: false };
  } catch (error) {
    if (hasCode(error, 'ENOTSUP')) return { text: `not available: ${reasonOf(error)}`, hasFailed: false };
    if (!hasCode(error, 'ERR_VERIFY', 'EIO', 'EINVAL', 'ENOMEM')) throw error;
    return { text: `FAILED: ${reasonOf(error)}`, hasFailed: true };
  }
}

type Trials = Record<string, () => Promise<string>>;

function trialsOfMotion(trials: TapeTrials): Trials {
  return {
    'record sizes': () => trials.recordSizes(),
    filemarks: () => trials.filemarks(),
    spacing: () => trials.spacing(),
    append: () => trials.append(),
    'tell and seek': () => trials.tellAndSeek(),
  };
}

async function* runTrials(byTopic: Trials): AsyncGenerator<ReportLine> {
  const failed: string[] = [];
  for (const [topic, trial] of Object.entries(byTopic)) {
    const { text, hasFailed } = await outcomeOf(trial);
    // A trial builds on the files of those before it.
    const caveat = hasFailed && failed.length > 0 ? ' (this may only follow from the failure above)' : '';
    if (hasFailed) failed.push(topic);
    yield { topic, text: text + caveat };
  }
  if (failed.length === 0) return;
  const next = 'do not rely on this drive, and send us this report';
  throw new TapeError('ERR_VERIFY', `these trials failed: ${failed.join(', ')}; ${next}`);
}

/**
 * Writes only after the end of the tape's data, and leaves the head there. A rewinding name does rewind afterwards, or
 * the next archive would be written where its reader does not look.
 */
export async function* testTape(address: string, options: TransferOptions): AsyncGenerator<ReportLine> {
  const open = (): Promise<BulkDevice> => openAddress(address, { access: 'read-write' }, options, { overlap: true });
  let device = await open();
  const reopen = async (): Promise<BulkDevice> => {
    await device.close();
    device = await open();
    return device;
  };
  let summary = 'passed';
  try {
    await refuseLtfs(device);
    const status = await device.status();
    const isFixed = status.blockSize !== 0;
    if (isFixed) summary = 'the other trials are left out, since they need "tapewire mt setblk 0"';
    yield* runTrials({
      'write test': () => writeAndReadTape(device, status, options).then(() => WRITTEN_AND_READ),
      ...(!isFixed && trialsOfMotion(new TapeTrials(device, reopen))),
    });
    // A seek has made the driver lose count of the files.
    await device.operate('rewind');
    await device.operate('eod');
  } catch (error) {
    await device.operate('eod').catch(() => undefined);
    await device.close().catch(() => undefined);
    throw toTapeError(error, { operation: 'check', address });
  }
  await failingAs(address, device.close());
  yield { topic: 'result', text: `${summary}; the test's files stay behind the tape's data` };
}
