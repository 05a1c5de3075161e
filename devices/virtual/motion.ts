// Spacing, by the rules of the Linux st driver. Only the index is consulted, and never the data.
import type { TapeOperation } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { counted, lostCount, passedMarks, returnedToStart, UNKNOWN, type DriverState } from './driver-state.js';
import { noteArrival } from './edge.js';
import type { TapeImage } from './tape-image.js';

const pastTheEnd = (): TapeError =>
  new TapeError('EIO', 'the head reached the end of the data first; use a smaller count');
const pastTheStart = (): TapeError =>
  new TapeError('EIO', 'the head reached the start of the tape first; use a smaller count');
const metAMark = (): TapeError => new TapeError('EIO', 'the head met a filemark first; use fsf or bsf to pass one');

/** Damage may have swallowed filemarks, so no count is carried across it: the head stops just past it. */
function travel(tape: TapeImage, state: DriverState, target: number): void {
  const from = tape.head.item;
  const isForward = target > from;
  const between = tape.index.damage.filter(
    ({ item }) => item >= Math.min(from, target) && item < Math.max(from, target),
  );
  const damage = isForward ? between[0] : between.at(-1);
  if (!damage) return tape.moveTo(target);
  tape.moveTo(isForward ? damage.item + 1 : damage.item);
  lostCount(state);
  throw tape.damageError(damage.from);
}

function forwardFiles(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return backFiles(tape, state, -count);
  const { index, head } = tape;
  const available = index.end.file - head.file;
  if (count > available) {
    travel(tape, state, index.end.item);
    state.fileNumber = counted(state.fileNumber, available);
    state.blockNumber = UNKNOWN;
    noteArrival(state, 'spacedToEnd');
    throw pastTheEnd();
  }
  if (count > 0) {
    travel(tape, state, index.startOfFile(head.file + count));
    passedMarks(state, count);
  }
  noteArrival(state, 'passedMark');
}

function backFiles(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return forwardFiles(tape, state, -count);
  const { index, head } = tape;
  const meetsStart = count > head.file;
  if (count > 0) travel(tape, state, meetsStart ? 0 : index.endOfFile(head.file - count));
  state.fileNumber = counted(state.fileNumber, -Math.min(count, head.file));
  state.blockNumber = meetsStart ? 0 : UNKNOWN;
  noteArrival(state, 'leftBoundary');
  if (meetsStart) throw pastTheStart();
}

function forwardRecords(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return backRecords(tape, state, -count);
  const { index, head } = tape;
  const available = index.endOfFile(head.file) - head.item;
  if (count <= available) {
    travel(tape, state, head.item + count);
    state.blockNumber = counted(state.blockNumber, count);
    noteArrival(state, 'leftBoundary');
    return;
  }
  if (head.file < index.end.file) {
    travel(tape, state, head.item + available + 1);
    passedMarks(state, 1);
    noteArrival(state, 'passedMark');
    throw metAMark();
  }
  travel(tape, state, head.item + available);
  state.blockNumber = counted(state.blockNumber, available);
  noteArrival(state, 'spacedToEnd');
  throw pastTheEnd();
}

function backRecords(tape: TapeImage, state: DriverState, count: number): void {
  if (count < 0) return forwardRecords(tape, state, -count);
  const { index, head } = tape;
  const available = head.item - index.startOfFile(head.file);
  const meetsMark = count > available && head.file > 0;
  travel(tape, state, head.item - Math.min(count, available) - (meetsMark ? 1 : 0));
  noteArrival(state, 'leftBoundary');
  if (meetsMark) {
    state.fileNumber = counted(state.fileNumber, -1);
    state.blockNumber = UNKNOWN;
    throw metAMark();
  }
  if (count > available) {
    state.blockNumber = 0;
    throw pastTheStart();
  }
  state.blockNumber = counted(state.blockNumber, -count);
}

function toEndOfData(tape: TapeImage, state: DriverState): void {
  const { index, head } = tape;
  travel(tape, state, index.end.item);
  state.fileNumber = counted(state.fileNumber, index.end.file - head.file);
  state.blockNumber = UNKNOWN;
  noteArrival(state, 'spacedToEnd');
}

function toItem(tape: TapeImage, state: DriverState, item: number): void {
  if (item < 0) throw new TapeError('EINVAL', 'a block number cannot be negative');
  tape.moveTo(item);
  if (item === 0) returnedToStart(state);
  else lostCount(state);
  if (tape.head.item < item) throw pastTheEnd();
}

export function rewind(tape: TapeImage, state: DriverState): void {
  toItem(tape, state, 0);
}

type Motion = (tape: TapeImage, state: DriverState, count: number) => void;

export const MOTIONS = {
  fsf: forwardFiles,
  bsf: backFiles,
  fsr: forwardRecords,
  bsr: backRecords,
  fsfm(tape, state, count) {
    forwardFiles(tape, state, count);
    backFiles(tape, state, 1);
  },
  bsfm(tape, state, count) {
    backFiles(tape, state, count);
    forwardFiles(tape, state, 1);
  },
  eod: toEndOfData,
  seek: toItem,
  rewind,
  retension: rewind,
  load: rewind,
} satisfies Partial<Record<TapeOperation, Motion>>;

export function isMotion(operation: TapeOperation): operation is keyof typeof MOTIONS {
  return Object.hasOwn(MOTIONS, operation);
}
