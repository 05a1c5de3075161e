// The note of a tape's last write, by which a server decides whether a user may recycle the tape.
import type { LastWrite } from '../shared/device/changer.js';
import { HOUR } from '../shared/text/durations.js';

/** A smaller step back is a correction of the clock, or the difference between two machines. */
const CLOCK_TOLERANCE = HOUR;
const LATEST_TIME = Date.UTC(9000, 0);

export function isLastWrite(value: unknown): value is LastWrite {
  const { at, by } = Object(value) as Record<string, unknown>;
  return typeof at === 'number' && at >= 0 && at < LATEST_TIME && (by === null || typeof by === 'string');
}

/** Returns the note with a time that is no earlier than `time`. */
export function notBefore(note: LastWrite, time: number): LastWrite {
  return { ...note, at: Math.max(note.at, Math.ceil(time)) };
}

/**
 * Returns the note for a write that is about to begin. `isAtStart` says that it leaves nothing older on the tape.
 * The time never goes back, or a clock that is slow for a while would make a new backup look old.
 */
export function noteOfWrite(previous: LastWrite | undefined, writer: string, isAtStart: boolean): LastWrite {
  const now = Date.now();
  const at = Math.max(now, previous?.at ?? 0);
  const by = isAtStart || previous?.by === writer ? writer : null;
  return { at, by, ...(at - now > CLOCK_TOLERANCE && { clockWasBehind: true }) };
}
