// The sessions of this process that a server would hold for it. A process that ends on purpose tells the server so.
import { setMaxListeners } from 'node:events';
import { withEitherSignal, type Work } from '../../shared/system/signals.js';

export interface LiveSession {
  /** Resolves when the server has heard, or cannot be reached. It never rejects. */
  leave(): Promise<void>;
  /** As much of `leave` as can be done without waiting. */
  leaveAtOnce(): void;
}

const live = new Set<LiveSession>();
const patience = new AbortController();
setMaxListeners(0, patience.signal);

function leaveAllAtOnce(): void {
  for (const session of live) session.leaveAtOnce();
}

export function noteLive(session: LiveSession): void {
  if (live.size === 0) process.on('exit', leaveAllAtOnce);
  live.add(session);
}

export function noteOver(session: LiveSession): void {
  live.delete(session);
  if (live.size === 0) process.off('exit', leaveAllAtOnce);
}

/** For a process that is about to end. Requests that are waiting get no answer. */
export async function leaveAllSessions(): Promise<void> {
  await Promise.all([...live].map((session) => session.leave()));
}

/** From now on this process waits for no link, in the sessions that it has or in later ones. */
export function stopWaitingForLinks(): void {
  patience.abort();
}

/** Runs `work` with a signal that fires with the given one, and at `stopWaitingForLinks`. */
export function whileWaitingForLinks<T>(signal: AbortSignal | undefined, work: Work<T>): Promise<T> {
  return withEitherSignal([signal, patience.signal], work);
}

export function waitsForLinks(): boolean {
  return !patience.signal.aborted;
}
