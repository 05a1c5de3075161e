import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { MAX_RECORD_BYTES } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { END_OF_MEDIUM, framedSize, WORD, type FrameReader, type TapeObject } from './simh.js';
import { TapeIndex } from './tape-index.js';

const STEPS_BETWEEN_YIELDS = 2048;
/** Zeroed bytes read as filemarks. Next to damage, a longer row than the customary two is taken for part of it. */
const PLAUSIBLE_MARKS = 2;
/** Among records of this size, two words that frame one are no accident, whatever follows them. */
const UNMISTAKABLE_BYTES = 512;
/** Beyond this many, everything up to the intact end of the image counts as one damaged place. */
const MAX_DAMAGED_PLACES = 255;

interface ScanHints {
  /** Set after a crash: the writer had synced the image up to here. */
  syncedTo: number | undefined;
  /** Whether we made the image, so that it is a tape whatever it contains. */
  ours: boolean;
  appendOnly?: boolean | undefined;
}

/** Adds objects to the index up to the end of the data, or up to the first that is invalid, which it returns. */
export async function scanForward(frames: FrameReader, index: TapeIndex): Promise<TapeObject | undefined> {
  for (let step = 1; ; step++) {
    const object = frames.objectAt(index.end.offset);
    if (object.kind === 'end') return undefined;
    if (object.kind === 'invalid') return object;
    if (object.kind === 'mark') index.addMarks(1, object.start);
    else index.addRecord(object.length, object.next);
    if (step % STEPS_BETWEEN_YIELDS === 0) await yieldToOthers();
  }
}

/** Walks back from the end of the file, no lower than `floor`, while the framing is valid. */
async function scanBackward(
  frames: FrameReader,
  floor: number,
): Promise<{ intactFrom: number; records: number; stop: TapeObject }> {
  let intactFrom = frames.size;
  let records = 0;
  let marks = 0;
  for (let step = 1; ; step++) {
    const stop = frames.objectBefore(intactFrom);
    if (stop.kind === 'invalid' || stop.start <= floor) {
      return { intactFrom: intactFrom + (marks > PLAUSIBLE_MARKS ? marks * WORD : 0), records, stop };
    }
    if (stop.kind === 'record') records++;
    marks = stop.kind === 'mark' ? marks + 1 : 0;
    intactFrom = stop.start;
    if (step % STEPS_BETWEEN_YIELDS === 0) await yieldToOthers();
  }
}

function runsPastTheEnd(frames: FrameReader, { start, next }: TapeObject): boolean {
  return next > frames.size && (frames.word(start) ?? 0) <= MAX_RECORD_BYTES;
}

/** Whether the file ends in the trailing word of a record that begins at `start`. Then its leading word is damaged. */
function endsWithTrailerOf(frames: FrameReader, start: number): boolean {
  let end = frames.size;
  while (end > start && frames.word(end - WORD) === 0) end -= WORD;
  return end - framedSize(frames.word(end - WORD) ?? 0) === start;
}

function countTrailingMarks(index: TapeIndex): number {
  const { file, item } = index.end;
  let marks = 0;
  while (marks < file && index.endOfFile(file - 1 - marks) === item - 1 - marks) marks++;
  return marks;
}

/** How many of the filemarks at the end of the index are really zeroed bytes of the record at `recordStart`. */
function countFalseMarks(index: TapeIndex, recordStart: number): number {
  const marks = countTrailingMarks(index);
  const insideRecord = (index.end.offset - recordStart) / WORD;
  const trailerFits = Number.isInteger(insideRecord) && insideRecord >= 0 && insideRecord <= marks;
  if (trailerFits) return insideRecord;
  return marks > PLAUSIBLE_MARKS ? marks : 0;
}

function dropFalseMarks(index: TapeIndex, recordStart: number): void {
  const drop = countFalseMarks(index, recordStart);
  if (drop > 0) index.truncate(index.nearest(index.end.item - drop));
}

/** Finds the first offset after `from` where a record of `least` bytes or more is followed by another, or a mark. */
async function findIntactRecord(frames: FrameReader, from: number, least = 1): Promise<number | undefined> {
  const words = frames.another();
  const end = Math.min(frames.size, from + 2 * MAX_RECORD_BYTES);
  let candidates = 0;
  for (let at = from + 2; at < end; at += 2) {
    const length = words.word(at) ?? 0;
    if (length < least || length > MAX_RECORD_BYTES || at + length > frames.size) continue;
    const next = at + framedSize(length);
    const isFramed = frames.word(next - WORD) === length;
    if (isFramed && (least >= UNMISTAKABLE_BYTES || ['record', 'mark'].includes(frames.objectAt(next).kind))) return at;
    candidates++;
    if (candidates % STEPS_BETWEEN_YIELDS === 0) await yieldToOthers();
  }
  return undefined;
}

/** Returns an end marker that is really damage: one of a row of them, or one amid data that must be kept. */
async function falseEnd(
  frames: FrameReader,
  index: TapeIndex,
  { syncedTo = 0, appendOnly }: ScanHints,
): Promise<TapeObject | undefined> {
  const end = frames.objectAt(index.end.offset);
  const mayBeDamage =
    end.start < frames.size && (appendOnly || end.start < syncedTo || frames.word(end.start + WORD) === END_OF_MEDIUM);
  return mayBeDamage && (await findIntactRecord(frames, end.start)) !== undefined ? end : undefined;
}

/** Whether the invalid object is only an unfinished last record. Nothing that had been synced counts as one. */
async function isTorn(frames: FrameReader, invalid: TapeObject, { syncedTo }: ScanHints): Promise<boolean> {
  const writerDied = syncedTo !== undefined;
  const isCutShort = runsPastTheEnd(frames, invalid);
  if (writerDied && invalid.start < syncedTo) return false;
  if (writerDied && isCutShort) return true;
  if (!writerDied && !isCutShort) return false;
  if (endsWithTrailerOf(frames, invalid.start)) return false;
  return (await findIntactRecord(frames, invalid.start)) === undefined;
}

/** Adds to the index up to the next invalid object, and returns that object. */
async function scanToDamage(frames: FrameReader, index: TapeIndex, hints: ScanHints): Promise<TapeObject | undefined> {
  return (await scanForward(frames, index)) ?? falseEnd(frames, index, hints);
}

/** Returns where damage that seems to end at `end` really ends: a zeroed trailing word reads as a filemark. */
function behindZeroedTrailer(frames: FrameReader, invalid: TapeObject, end: number): number {
  const hasOwnTrailer = frames.objectBefore(end).start === invalid.start;
  const endsInZeros = invalid.next > end && invalid.next <= end + PLAUSIBLE_MARKS * WORD;
  const isZeroed = endsInZeros && frames.word(end) === 0 && frames.word(invalid.next - WORD) === 0;
  return isZeroed && !hasOwnTrailer && invalid.length > 0 ? invalid.next : end;
}

/** What a dead writer had not synced is a torn tail, and nothing is looked for in it. */
function mayHaveIntactRanges({ kind, start }: TapeObject, { syncedTo = Infinity }: ScanHints): boolean {
  return kind !== 'end' && start < syncedTo;
}

/** Steps back from `offset` over a plausible number of filemarks, and stays above `floor`. */
function beforeMarks(frames: FrameReader, offset: number, floor: number): number {
  let at = offset;
  while (at - WORD > floor && frames.word(at - WORD) === 0) at -= WORD;
  return offset - at > PLAUSIBLE_MARKS * WORD ? offset : at;
}

/** The length of the nearest record before `offset`, or 0. */
function lengthBefore(frames: FrameReader, offset: number): number {
  let object = frames.objectBefore(offset);
  for (let marks = 0; object.kind === 'mark' && marks < PLAUSIBLE_MARKS; marks++) {
    object = frames.objectBefore(object.start);
  }
  return object.kind === 'record' ? object.length : 0;
}

/**
 * Adds the intact ranges between one damaged place and the next, and returns the last invalid object before `limit`.
 * A damaged record may contain an image as its data, but that image's records are shorter than those around it.
 */
async function scanBetweenDamage(
  frames: FrameReader,
  index: TapeIndex,
  first: TapeObject,
  limit: number,
): Promise<TapeObject> {
  const least = Math.max(1, lengthBefore(frames, first.start), lengthBefore(frames, frames.size));
  let invalid = first;
  while (index.damage.length < MAX_DAMAGED_PLACES) {
    const record = await findIntactRecord(frames, invalid.start, least);
    if (record === undefined || record >= limit) break;
    const resumeAt = behindZeroedTrailer(frames, invalid, beforeMarks(frames, record, invalid.start));
    dropFalseMarks(index, frames.objectBefore(resumeAt).start);
    const damageItem = index.end.item;
    index.addDamage(resumeAt);
    const next = await scanForward(frames, index);
    if (!next) {
      index.truncate(index.nearest(damageItem));
      break;
    }
    invalid = next;
  }
  return invalid;
}

/** Notes damage from the end of the index up to `damageEnd`, and adds what follows it. */
async function scanPastDamage(
  frames: FrameReader,
  index: TapeIndex,
  damageEnd: number,
  hints: ScanHints,
): Promise<void> {
  const damageItem = index.end.item;
  index.addDamage(damageEnd);
  const second = await scanToDamage(frames, index, hints);
  if (!second || (await isTorn(frames, second, hints))) return;
  // The part that looked intact is damaged too. Keep all of it out of reach of an append.
  index.truncate(index.nearest(damageItem));
  index.addDamage(frames.size);
}

/**
 * Builds the index from the framing. A torn last record is left out, so the next write replaces it. Anything else that
 * does not parse is damage, and what follows it is kept.
 */
export async function scanImage(frames: FrameReader, name: string, hints: ScanHints): Promise<TapeIndex> {
  const index = new TapeIndex();
  const first = await scanToDamage(frames, index, hints);
  if (!first) return index;

  const { intactFrom, records, stop } = await scanBackward(frames, first.start);
  const writerDied = hints.syncedTo !== undefined;
  const hasNoRecord = records === 0 && index.end.item === index.end.file;
  if (hasNoRecord && !hints.ours && !writerDied) {
    throw new TapeError(
      'EMEDIUMTYPE',
      `${name} is not a SIMH tape image; move it away, or rename it to use it as a plain file`,
    );
  }
  const invalid = mayHaveIntactRanges(first, hints) ? await scanBetweenDamage(frames, index, first, intactFrom) : first;
  const mayBeLast = records === 0 || (writerDied && runsPastTheEnd(frames, invalid));
  if (mayBeLast && (await isTorn(frames, invalid, hints))) return index;

  dropFalseMarks(index, stop.start);
  // The backward scan sees nothing before a torn tail, and takes false end markers for valid ones.
  const trustsBackwardScan = records > 0 && invalid.kind !== 'end';
  const intactRecord = trustsBackwardScan ? undefined : await findIntactRecord(frames, invalid.start);
  await scanPastDamage(frames, index, intactRecord ?? behindZeroedTrailer(frames, invalid, intactFrom), hints);
  return index;
}
