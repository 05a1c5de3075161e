// Which drive each tape of a store is in, read without taking any lock.
import type { DriveRecord } from './drive-file.js';
import { remainingStack } from './tape-library.js';
import type { StoredTape } from './tape-store.js';

export interface TapeSummary extends StoredTape {
  /** The drive that has the tape, loaded or waiting in its stack. */
  drive: number | null;
  loaded: boolean;
}

export function withPlaces(tapes: StoredTape[], drives: Map<number, DriveRecord>): TapeSummary[] {
  const places = new Map<string, { drive: number; loaded: boolean }>();
  for (const [drive, record] of drives) {
    for (const [slot, name] of remainingStack(record).entries()) places.set(name, { drive, loaded: slot === 0 });
  }
  return tapes.map((tape) => ({ ...tape, drive: null, loaded: false, ...places.get(tape.name) }));
}
