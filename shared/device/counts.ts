// A drive takes 24 bits of a count, and the st driver drops the rest in silence. Only this file knows that.
import { TapeError } from '../system/errors.js';
import type { TapeOperation, TapeStatus } from './device.js';

/** A spacing count is signed, which leaves 23 bits. */
const MAX_SPACING = 2 ** 23 - 1;
const MAX_MARKS_AT_ONCE = 2 ** 24 - 1;
/** The driver's block numbers have 32 bits. */
export const MAX_BLOCK_NUMBER = 2 ** 32 - 1;

/** Maps each spacing operation to the one that moves in the same direction with no extra step at its end. */
const PLAIN_SPACING: Partial<Record<TapeOperation, TapeOperation>> = {
  fsf: 'fsf',
  bsf: 'bsf',
  fsr: 'fsr',
  bsr: 'bsr',
  fss: 'fss',
  bss: 'bss',
  fsfm: 'fsf',
  bsfm: 'bsf',
};
const WRITES_MARKS: TapeOperation[] = ['weof', 'weofi', 'wsm'];

type Step = [operation: TapeOperation, count: number];

export function checkMarkCount(count: number): void {
  if (count >= 0 && count <= MAX_MARKS_AT_ONCE) return;
  throw new TapeError('EINVAL', `a count of filemarks is 0 to ${MAX_MARKS_AT_ONCE}`);
}

/** Splits an operation into steps that a drive can take. The caller must stop at the first that fails. */
export function stepsOf(operation: TapeOperation, count: number): Step[] {
  if (WRITES_MARKS.includes(operation)) checkMarkCount(count);
  const plain = PLAIN_SPACING[operation];
  const steps: Step[] = [];
  let left = count;
  while (plain && Math.abs(left) > MAX_SPACING) {
    const step = Math.sign(left) * MAX_SPACING;
    steps.push([plain, step]);
    left -= step;
  }
  return [...steps, [operation, left]];
}

/**
 * To reach the end of the data, st spaces over the most files that it can, and takes off what the drive says was left.
 * A drive need not say, and the file number is then some millions.
 */
const MIN_UNBELIEVABLE_FILE = 2 ** 22;

/** Returns the status with impossible file and block numbers marked as unknown. */
export function believable(status: TapeStatus): TapeStatus {
  const { fileNumber, blockNumber } = status;
  const isPossible = fileNumber >= 0 && fileNumber < MIN_UNBELIEVABLE_FILE;
  return { ...status, fileNumber: isPossible ? fileNumber : -1, blockNumber: Math.max(-1, blockNumber) };
}
