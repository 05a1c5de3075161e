// The st driver gives one errno for many causes. The request and the drive's status afterwards tell them apart.
import { hasCode, TapeError } from '../system/errors.js';
import { counted } from '../text/counted.js';
import { formatSize, KIB } from '../text/sizes.js';
import type { Device, TapeOperation, TapeStatus } from './device.js';

type Transfer = { call: 'read' | 'write'; size: number };
export type Attempt = Transfer | { call: TapeOperation | 'tell' };
type Drive = Pick<Device, 'status' | 'operate'>;

export const LOGICAL_BLOCKS_CURE =
  'as root on the machine with the drive, run "mt-st -f DRIVE stsetoptions scsi2logical"';

export const END_OF_DATA = 'there is no more data on the tape; rewind it to read again';
export const BLANK_TAPE = 'the tape is blank; load the one that has the data';

export function positionLost(): TapeError {
  return new TapeError(
    'ESTALE',
    'the drive was reset and has lost its position; run "mt rewind" or "mt eod", and start the job again',
  );
}

/** A new LTO-9 cartridge takes up to two hours at its first load. */
export const READY_TIMEOUT_MS = 3 * 3600_000;

export function notReadyNotice(waitedMs: number): string {
  if (waitedMs < 60_000) return 'the drive is not ready yet, so this waits; a new cartridge can take two hours to load';
  return `the drive is still not ready after ${counted(Math.round(waitedMs / 60_000), 'minute')}; this waits for up to 3 hours`;
}

export function notReadyInTime(): TapeError {
  return new TapeError('EIO', 'the drive is still not ready after 3 hours; see its panel, and load the tape again');
}

/** The driver always sets some flag, so a status without any comes from a server that does not pass them on. */
export function isNotReady({ flags }: TapeStatus): boolean {
  return flags.length > 0 && !flags.includes('ONLINE') && !flags.includes('DR_OPEN');
}

function bytesText(size: number): string {
  return size < KIB ? `${counted(size, 'byte')}` : `${counted(size, 'byte')} (${formatSize(size)})`;
}

function sizeCause(code: string, { call, size }: Transfer, { blockSize }: TapeStatus): string | undefined {
  const what = `${call === 'read' ? 'a read' : 'a record'} of ${bytesText(size)}`;
  if (code === 'ENOMEM') return `the record is larger than the buffer of ${bytesText(size)}; use a larger block size`;
  if (code === 'EBUSY' || code === 'EOVERFLOW') return `${what} is too large for the host adapter; use smaller records`;
  if (code !== 'EINVAL') return undefined;
  if (blockSize === 0) return `${what} is beyond the drive's limits; use a record size such as 256 KiB`;
  return `${what} does not fit the drive's fixed block size of ${counted(blockSize, 'byte')}; run "mt setblk 0"`;
}

function readCause({ flags, blockSize, blockNumber }: TapeStatus): string {
  if (flags.includes('EOD')) return flags.includes('BOT') ? BLANK_TAPE : END_OF_DATA;
  const fixed = `the drive's block size is fixed at ${counted(blockSize, 'byte')}`;
  // Only after a record of the wrong size does the driver keep its count.
  if (blockSize !== 0 && blockNumber >= 0) return `${fixed}, and this record has another size; run "mt setblk 0"`;
  const advice = blockSize === 0 ? 'see "mt status" and the kernel log' : `${fixed}, so try "mt setblk 0"`;
  return `the drive could not read here, because the tape is damaged or its data has ended; ${advice}`;
}

function motionCause(call: Attempt['call'], { flags, blockNumber }: TapeStatus): string | undefined {
  const isForward = call === 'fsf' || call === 'fsr' || call === 'fsfm';
  const isBackward = call === 'bsf' || call === 'bsr' || call === 'bsfm';
  if (isForward && flags.includes('EOD')) return 'the head reached the end of the data first; use a smaller count';
  if (isBackward && flags.includes('BOT')) return 'the head reached the start of the tape first; use a smaller count';
  if (call === 'fsr' && blockNumber === 0) return 'the head met a filemark first; use fsf to pass one';
  if (call === 'bsr') return 'the head met a filemark, the start of the tape or damage first; see "mt status"';
  return undefined;
}

function inputOutputCause({ call }: Attempt, status: TapeStatus): string | undefined {
  if (status.flags.includes('DR_OPEN')) return 'the drive holds no tape; load one';
  if (isNotReady(status)) return 'the drive is not ready; wait until its cartridge has loaded';
  if (call === 'read') return readCause(status);
  if (call === 'write') return 'the drive could not write; see "mt status" for its alerts, and try another tape';
  if (call === 'tell') return `the drive refuses the driver's block numbers, as LTO drives do; ${LOGICAL_BLOCKS_CURE}`;
  if (call !== 'seek') return motionCause(call, status);
  return `the block lies beyond the data, or the drive refuses such numbers; if "mt tell" fails too, then ${LOGICAL_BLOCKS_CURE}`;
}

/** After a reset the driver refuses even the operation that does nothing. */
async function hasLostPosition(drive: Drive, { flags, fileNumber, blockNumber }: TapeStatus): Promise<boolean> {
  if (!flags.includes('ONLINE') || fileNumber >= 0 || blockNumber >= 0) return false;
  return drive.operate('nop').then(
    () => false,
    (error: unknown) => hasCode(error, 'EIO'),
  );
}

/** Returns an error that names the cause, or the same error if the drive's status adds nothing. */
export async function withCause(error: TapeError, attempt: Attempt, drive: Drive): Promise<TapeError> {
  const { code } = error;
  const concernsSize = 'size' in attempt && ['ENOMEM', 'EINVAL', 'EBUSY', 'EOVERFLOW'].includes(code);
  if (code !== 'EIO' && !concernsSize) return error;
  const status = await drive.status().catch(() => undefined);
  if (!status) return error;
  if (code === 'EIO' && (await hasLostPosition(drive, status))) return positionLost();
  const cause = concernsSize ? sizeCause(code, attempt, status) : inputOutputCause(attempt, status);
  return cause === undefined ? error : new TapeError(code, cause);
}
