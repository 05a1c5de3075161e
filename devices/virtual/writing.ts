// Writing, by the rules of the Linux st driver.
import { endOfTape, type WriteOutcome } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { movedBy, type DriverState } from './driver-state.js';
import { allowsPlainWrites, noteEofEvent, stepEofState } from './eof-state.js';
import { isAtEnd, type Medium } from './medium.js';

export function writeProtected(code: string, { readOnlyCause }: Medium): TapeError {
  if (readOnlyCause) return new TapeError(code, `the tape is write-protected, because ${readOnlyCause}`);
  return new TapeError(code, 'the tape is write-protected; unprotect it or load another');
}

/** Refuses a write, a filemark or an erase that the tape does not allow at the head. */
export function checkMayChange(tape: Medium): void {
  const { settings, head } = tape;
  const atEnd = isAtEnd(tape);
  if (settings.writeProtected) throw writeProtected('EACCES', tape);
  if (settings.appendOnly && !atEnd) {
    throw new TapeError('EACCES', 'the tape is append-only; go to its end first with "mt eod"');
  }
  if (atEnd) return;
  // Starting over from the very beginning is a choice. Anywhere else, the head may only have stopped at the damage.
  const [damage] = tape.damagedItems;
  if (damage && (head.item > 0 || damage.item === 0)) throw damage.error();
}

/** Record bytes left before the early warning; negative past it. */
export async function roomBeforeWarning(tape: Medium): Promise<number> {
  const { capacity } = tape.settings;
  return capacity === null ? Infinity : capacity - (await tape.bytesBeforeHead());
}

/** How many of the records fit into `room`, in order. */
function countFitting(records: Uint8Array[], room: number): number {
  let fitting = 0;
  let bytes = 0;
  for (const { length } of records) {
    bytes += length;
    if (bytes > room) break;
    fitting++;
  }
  return fitting;
}

/** How many of the records make plain writes, with no warning and no refusal among them. */
export async function countPlainWrites(tape: Medium, state: DriverState, records: Uint8Array[]): Promise<number> {
  if (state.blockSize !== 0 || !allowsPlainWrites(state.edge)) return 0;
  const empty = records.findIndex(({ length }) => length === 0);
  return countFitting(empty < 0 ? records : records.slice(0, empty), await roomBeforeWarning(tape));
}

/** One command to the drive: stores records up to the physical end, and notes the early warning. */
export async function storeRecords(tape: Medium, state: DriverState, records: Uint8Array[]): Promise<WriteOutcome> {
  const fitting = countFitting(records, (await roomBeforeWarning(tape)) + tape.settings.reserve);
  const { stored, error } =
    fitting > 0 ? await tape.writeRecords(records.slice(0, fitting)) : { stored: 0, error: undefined };
  state.blockNumber = movedBy(state.blockNumber, stored);
  if (error && error.code !== 'ENOSPC') return { stored, error };
  const short = stored < records.length;
  if (short || (await roomBeforeWarning(tape)) < 0) noteEofEvent(state, 'passedWarning');
  else stepEofState(state, 'wroteWithRoom');
  return short ? { stored, error: error ?? endOfTape() } : { stored };
}

export function cutIntoBlocks(data: Uint8Array, blockSize: number): Uint8Array[] {
  return Array.from({ length: data.length / blockSize }, (_, i) => data.subarray(i * blockSize, (i + 1) * blockSize));
}
