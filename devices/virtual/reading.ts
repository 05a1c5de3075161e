// Reading, by the rules of the Linux st driver.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { BLANK_TAPE, END_OF_DATA } from '../../shared/device/failure-causes.js';
import { TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { BLOCKS_AT_ONCE, lostCount, movedBy, passedMarks, UNKNOWN, type DriverState } from './driver-state.js';
import { eofFlag, noteEofEvent, stepEofState } from './eof-state.js';
import type { NextItem, Medium } from './medium.js';

const NOTHING = Buffer.alloc(0);

function readAtEndOfData(tape: Medium, state: DriverState): Buffer {
  if (stepEofState(state, 'readAtEnd')) return NOTHING;
  throw new TapeError('EIO', tape.end.item === 0 ? BLANK_TAPE : END_OF_DATA);
}

/** Answers a read without moving, when the driver already knows that the head is at the end of the data. */
export function readAtKnownEnd(tape: Medium, state: DriverState): Buffer | undefined {
  return eofFlag(state.edge) === 'EOD' ? readAtEndOfData(tape, state) : undefined;
}

export function passedRecords(state: DriverState, count: number): void {
  state.blockNumber = movedBy(state.blockNumber, count);
  stepEofState(state, 'readRecord');
}

function readNonRecord(tape: Medium, state: DriverState, object: Exclude<NextItem, { kind: 'record' }>): Buffer {
  if (object.kind === 'end') {
    state.blockNumber = UNKNOWN;
    return readAtEndOfData(tape, state);
  }
  const from = tape.head;
  object.pass();
  if (object.kind === 'mark') {
    passedMarks(state, 1);
    noteEofEvent(state, 'passedMark');
    return NOTHING;
  }
  if (tape.head.file === from.file) passedRecords(state, tape.head.item - from.item);
  else lostCount(state);
  throw object.error;
}

export async function readVariable(tape: Medium, state: DriverState, size: number): Promise<Buffer> {
  const object = await tape.peek();
  if (object.kind !== 'record') return readNonRecord(tape, state, object);
  const data = object.length <= size ? await object.read() : undefined;
  object.pass();
  if (data) {
    passedRecords(state, 1);
    return data;
  }
  state.blockNumber = movedBy(state.blockNumber, 1);
  throw new TapeError(
    'ENOMEM',
    `the record has ${counted(object.length, 'byte')} and the buffer ${size}; use a larger block size`,
  );
}

/** Joins whole blocks up to at least `size` bytes. With `hasData`, a filemark or error is left for the next read. */
export async function readFixed(
  tape: Medium,
  state: DriverState,
  size: number,
  { hasData }: { hasData: boolean },
): Promise<Buffer> {
  const data = Buffer.allocUnsafe(Math.max(0, Math.ceil(size / state.blockSize)) * state.blockSize);
  let filled = 0;
  while (filled < size) {
    const object = await tape.peek();
    if (object.kind !== 'record' || object.length !== state.blockSize) {
      if (hasData || filled > 0) break;
      if (object.kind !== 'record') return readNonRecord(tape, state, object);
      noteEofEvent(state, 'leftBoundary');
      throw new TapeError(
        'EIO',
        `the record has ${counted(object.length, 'byte')} and the drive is set to ${state.blockSize}; use "mt setblk 0"`,
      );
    }
    const block = await object.read();
    filled += block.copy(data, filled);
    if (filled % (BLOCKS_AT_ONCE * state.blockSize) === 0) await yieldToOthers();
    object.pass();
    passedRecords(state, 1);
  }
  return data.subarray(0, filled);
}
