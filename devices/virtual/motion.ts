// Spacing, by the rules of the Linux st driver. Only the index is consulted, and never the data.
import { TapeError } from '../../shared/system/errors.js';
import { AT_START, counted, LOST, passedMarks, type DriverState } from './driver-state.js';
import type { TapeImage } from './tape-image.js';

const pastTheEnd = (): TapeError =>
  new TapeError('EIO', 'the head reached the end of the data first; use a smaller count');
const pastTheStart = (): TapeError =>
  new TapeError('EIO', 'the head reached the start of the tape first; use a smaller count');
const metAMark = (): TapeError => new TapeError('EIO', 'the head met a filemark first; use fsf or bsf to pass one');

/** Damage may have swallowed filemarks, so no count is carried across it: the head stops just past it. */
function travel(tape: TapeImage, state: DriverState, target: number): void {
  const { damage } = tape.index;
  const from = tape.head.item;
  if (!damage || from <= damage.item === target <= damage.item) return tape.moveTo(target);
  tape.moveTo(target > from ? damage.item + 1 : damage.item);
  Object.assign(state, LOST);
  throw tape.damageError(damage.from);
}

export function forwardFiles(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return backFiles(tape, state, -count);
  const { index, head } = tape;
  const passed = Math.min(count, index.end.file - head.file);
  if (count > 0) travel(tape, state, passed < count ? index.end.item : index.startOfFile(head.file + count));
  if (count > 0) passedMarks(state, passed);
  state.edge = 'mark';
  if (passed === count) return;
  Object.assign(state, { blockNumber: -1, edge: 'end' });
  throw pastTheEnd();
}

export function backFiles(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return forwardFiles(tape, state, -count);
  const { index, head } = tape;
  const passed = Math.min(count, head.file);
  if (count > 0) travel(tape, state, passed < count ? 0 : index.endOfFile(head.file - count));
  Object.assign(state, {
    fileNumber: counted(state.fileNumber, -passed),
    blockNumber: passed < count ? 0 : -1,
    edge: 'none',
  });
  if (passed < count) throw pastTheStart();
}

export function forwardRecords(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return backRecords(tape, state, -count);
  const { index, head } = tape;
  const passed = Math.min(count, index.endOfFile(head.file) - head.item);
  const meetsMark = passed < count && head.file < index.end.file;
  travel(tape, state, head.item + passed + (meetsMark ? 1 : 0));
  state.blockNumber = counted(state.blockNumber, passed);
  state.edge = passed === count ? 'none' : meetsMark ? 'mark' : 'end';
  if (meetsMark) passedMarks(state, 1);
  if (passed < count) throw meetsMark ? metAMark() : pastTheEnd();
}

export function backRecords(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return forwardRecords(tape, state, -count);
  const { index, head } = tape;
  const passed = Math.min(count, head.item - index.startOfFile(head.file));
  const meetsMark = passed < count && head.file > 0;
  travel(tape, state, head.item - passed - (meetsMark ? 1 : 0));
  state.blockNumber = passed === count ? counted(state.blockNumber, -passed) : meetsMark ? -1 : 0;
  state.edge = 'none';
  if (meetsMark) state.fileNumber = counted(state.fileNumber, -1);
  if (passed < count) throw meetsMark ? metAMark() : pastTheStart();
}

export function toEndOfData(tape: TapeImage, state: DriverState): void {
  const { index, head } = tape;
  travel(tape, state, index.end.item);
  Object.assign(state, {
    fileNumber: counted(state.fileNumber, index.end.file - head.file),
    blockNumber: -1,
    edge: 'end',
  });
}

export function toItem(tape: TapeImage, state: DriverState, item: number): void {
  if (item < 0) throw new TapeError('EINVAL', 'a block number cannot be negative');
  tape.moveTo(item);
  Object.assign(state, item === 0 ? AT_START : LOST);
  if (tape.head.item < item) throw pastTheEnd();
}
