// Spacing, by the rules of the Linux st driver. Only the index is consulted, and never the data.
import type { TapeOperation } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { lostCount, movedBy, passedMarks, returnedToStart, UNKNOWN, type DriverState } from './driver-state.js';
import { noteEofEvent } from './eof-state.js';
import { startOfFile, type Medium } from './medium.js';

const pastTheEnd = (): TapeError =>
  new TapeError('EIO', 'the head reached the end of the data first; use a smaller count');
const pastTheStart = (): TapeError =>
  new TapeError('EIO', 'the head reached the start of the tape first; use a smaller count');
const metAMark = (): TapeError => new TapeError('EIO', 'the head met a filemark first; use fsf or bsf to pass one');

/** Moves the head. Damage may have swallowed filemarks, so no count is carried across it: the head stops past it. */
async function travel(tape: Medium, state: DriverState, target: number): Promise<void> {
  const from = tape.head.item;
  const isForward = target > from;
  const between = tape.damagedItems.filter(
    ({ item }) => item >= Math.min(from, target) && item < Math.max(from, target),
  );
  const damage = isForward ? between[0] : between.at(-1);
  if (!damage) return tape.moveTo(target);
  await tape.moveTo(isForward ? damage.item + 1 : damage.item);
  lostCount(state);
  throw damage.error();
}

async function forwardFiles(tape: Medium, state: DriverState, count: number): Promise<void> {
  if (count < 0) return backFiles(tape, state, -count);
  const { end, head } = tape;
  const available = end.file - head.file;
  if (count > available) {
    await travel(tape, state, end.item);
    state.fileNumber = movedBy(state.fileNumber, available);
    state.blockNumber = UNKNOWN;
    noteEofEvent(state, 'spacedToEnd');
    throw pastTheEnd();
  }
  if (count > 0) {
    await travel(tape, state, await startOfFile(tape, head.file + count));
    passedMarks(state, count);
  }
  noteEofEvent(state, 'passedMark');
}

async function backFiles(tape: Medium, state: DriverState, count: number): Promise<void> {
  if (count < 0) return forwardFiles(tape, state, -count);
  const { head } = tape;
  const meetsStart = count > head.file;
  if (count > 0) await travel(tape, state, meetsStart ? 0 : await tape.endOfFile(head.file - count));
  state.fileNumber = movedBy(state.fileNumber, -Math.min(count, head.file));
  state.blockNumber = meetsStart ? 0 : UNKNOWN;
  noteEofEvent(state, 'leftBoundary');
  if (meetsStart) throw pastTheStart();
}

async function forwardRecords(tape: Medium, state: DriverState, count: number): Promise<void> {
  if (count < 0) return backRecords(tape, state, -count);
  const { end, head } = tape;
  const available = (await tape.endOfFile(head.file)) - head.item;
  if (count <= available) {
    await travel(tape, state, head.item + count);
    state.blockNumber = movedBy(state.blockNumber, count);
    noteEofEvent(state, 'leftBoundary');
    return;
  }
  if (head.file < end.file) {
    await travel(tape, state, head.item + available + 1);
    passedMarks(state, 1);
    noteEofEvent(state, 'passedMark');
    throw metAMark();
  }
  await travel(tape, state, head.item + available);
  state.blockNumber = movedBy(state.blockNumber, available);
  noteEofEvent(state, 'spacedToEnd');
  throw pastTheEnd();
}

async function backRecords(tape: Medium, state: DriverState, count: number): Promise<void> {
  if (count < 0) return forwardRecords(tape, state, -count);
  const { head } = tape;
  const available = head.item - (await startOfFile(tape, head.file));
  const meetsMark = count > available && head.file > 0;
  await travel(tape, state, head.item - Math.min(count, available) - (meetsMark ? 1 : 0));
  noteEofEvent(state, 'leftBoundary');
  if (meetsMark) {
    state.fileNumber = movedBy(state.fileNumber, -1);
    state.blockNumber = UNKNOWN;
    throw metAMark();
  }
  if (count > available) {
    state.blockNumber = 0;
    throw pastTheStart();
  }
  state.blockNumber = movedBy(state.blockNumber, -count);
}

async function toEndOfData(tape: Medium, state: DriverState): Promise<void> {
  const { end, head } = tape;
  await travel(tape, state, end.item);
  state.fileNumber = movedBy(state.fileNumber, end.file - head.file);
  state.blockNumber = UNKNOWN;
  noteEofEvent(state, 'spacedToEnd');
}

async function toItem(tape: Medium, state: DriverState, item: number): Promise<void> {
  if (item < 0) throw new TapeError('EINVAL', 'a block number cannot be negative');
  await tape.moveTo(item);
  if (item === 0) returnedToStart(state);
  else lostCount(state);
  if (tape.head.item < item) throw pastTheEnd();
}

export async function rewind(tape: Medium, state: DriverState): Promise<void> {
  await toItem(tape, state, 0);
}

type Motion = (tape: Medium, state: DriverState, count: number) => Promise<void>;

export const MOTIONS = {
  fsf: forwardFiles,
  bsf: backFiles,
  fsr: forwardRecords,
  bsr: backRecords,
  async fsfm(tape, state, count) {
    await forwardFiles(tape, state, count);
    await backFiles(tape, state, 1);
  },
  async bsfm(tape, state, count) {
    await backFiles(tape, state, count);
    await forwardFiles(tape, state, 1);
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
