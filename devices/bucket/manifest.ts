// What a tape's ledger holds. docs/tape-format.md describes the same for those who read a bucket without Tapewire.
import { WORD } from '../virtual/simh.js';
import { START, type Place } from '../virtual/tape-index.js';
import type { TapeSettings } from '../virtual/tape-settings.js';
import { padded } from './ledger.js';

/** An object in the tape's folder of pieces. */
export interface ObjectRef {
  name: string;
  length: number;
  sha256: string;
}

/** A stretch of the tape: the records of one piece and the filemarks behind them, or a page that lists stretches. */
export interface Stretch {
  /** 0 for a piece. A page is one above the stretches that it lists. */
  level: number;
  /** Filemarks that follow no record have none. */
  object?: ObjectRef;
  records: number;
  marks: number;
  /** Of the records' data. */
  bytes: number;
  /** Of the records as a SIMH image holds them. */
  framedBytes: number;
}

/** The objects whose names lie between two names, both left out. */
export interface Gap {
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
  garbage: Gap[];
  /** What the last holder that lost its claim had not committed. If it was only paused, it may send more there. */
  abandoned?: Gap | undefined;
  /** A ledger never goes, as its numbers must not start again. */
  deleted?: true;
}

export const BLANK: Contents = { stretches: [], fileEnds: [] };

/** Names rise along the tape, so all that lies beyond a place is one gap. */
export function objectName(epoch: number, serial: number): string {
  return `${padded(epoch)}-${padded(serial)}`;
}

export const OBJECT_NAME = /^\d{12}-\d{12}$/;

/** Empty if they have no object. */
export function youngestName(stretches: Stretch[]): string {
  return stretches.findLast(({ object }) => object !== undefined)?.object?.name ?? '';
}

/** All objects that are younger than the stretches, and older than `before`. */
export function gapBehind(stretches: Stretch[], before: string): Gap {
  return { after: youngestName(stretches), before };
}

/** The new gap is the youngest, so it contains each one that starts within it. */
export function withGap(garbage: Gap[], gap: Gap): Gap[] {
  return [...garbage.filter(({ after }) => after < gap.after), gap];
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
