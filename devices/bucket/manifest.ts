// The state in a tape's journal. docs/tape-format.md describes the same for those who read a bucket without Tapewire.
import { WORD } from '../virtual/simh.js';
import { START, type Place } from '../virtual/tape-index.js';
import type { TapeSettings } from '../virtual/tape-settings.js';
import { padded } from './journal-keys.js';

/** An object in the tape's folder of pieces. */
export interface ObjectRef {
  name: string;
  length: number;
  sha256: string;
  /** A reader checks this sum, which takes a fifteenth of the time. The oldest objects have none. */
  xxh64?: string;
}

/** A stretch of the tape: the records of one piece and the filemarks behind them, or a page that lists stretches. */
export interface Stretch {
  /** 0 for a piece. A page is one above the stretches that it lists. */
  level: number;
  /** A stretch of filemarks alone has no object. */
  object?: ObjectRef;
  records: number;
  marks: number;
  /** The size of the records' data. */
  bytes: number;
  /** The size of the records with their SIMH framing. */
  framedBytes: number;
}

/** The objects whose names lie between two names, both exclusive. */
export interface NameRange {
  after: string;
  before: string;
}

export interface Contents {
  stretches: Stretch[];
  /** The record bytes up to each of the first filemarks, so that the status page needs no index pages. */
  fileEnds: number[];
}

export interface Manifest extends Contents {
  settings: TapeSettings;
  /** Objects that nothing refers to any more, and that may not have been removed yet. */
  garbage: NameRange[];
  /** The uncommitted objects of the last writer that lost its lease. If it was only paused, it may upload more. */
  abandoned?: NameRange | undefined;
  /** A deleted tape keeps its journal, as the numbers must not start again. */
  deleted?: true;
}

export const BLANK: Contents = { stretches: [], fileEnds: [] };

/** Names rise along the tape, so the objects beyond a position form one range. */
export function objectName(epoch: number, serial: number): string {
  return `${padded(epoch)}-${padded(serial)}`;
}

export const OBJECT_NAME = /^\d{12}-\d{12}$/;

/** Returns an empty name if the stretches have no object. */
export function newestName(stretches: Stretch[]): string {
  return stretches.findLast(({ object }) => object !== undefined)?.object?.name ?? '';
}

/** All objects that are newer than the stretches, and older than `before`. */
export function rangeAfter(stretches: Stretch[], before: string): NameRange {
  return { after: newestName(stretches), before };
}

/** The part of the range from the object `first` on. A sweep of it passes no delete marker of an older object. */
export function rangeFrom(first: string, { after, before }: NameRange): NameRange {
  const [epoch, serial] = first.split('-').map(Number);
  const justBefore = objectName(epoch!, serial! - 1);
  return { after: justBefore > after ? justBefore : after, before };
}

/** The new range is the newest, so it contains each range that starts within it. */
export function withRange(garbage: NameRange[], range: NameRange): NameRange[] {
  return [...garbage.filter(({ after }) => after < range.after), range];
}

export function placeAfter(start: Place, { records, marks, bytes, framedBytes }: Stretch): Place {
  return {
    item: start.item + records + marks,
    file: start.file + marks,
    bytes: start.bytes + bytes,
    offset: start.offset + framedBytes + marks * WORD,
  };
}

export function endOf(stretches: Stretch[]): Place {
  return stretches.reduce(placeAfter, START);
}
