// This process's resumable sessions. A process that exits on purpose says goodbye, so that no server holds them.
import { setMaxListeners } from 'node:events';
import { withEitherSignal, type Work } from '../../shared/system/signals.js';

export interface LiveSession {
  /** Says goodbye. Resolves when the server has answered or cannot be reached, and never rejects. */
  leave(): Promise<void>;
  /** As much of `leave` as can be done without waiting. */
  leaveAtOnce(): void;
}

const live = new Set<LiveSession>();
const linkWaits = new AbortController();
setMaxListeners(0, linkWaits.signal);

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

/** Call before the process exits. Pending requests get no reply. */
export async function leaveAllSessions(): Promise<void> {
  await Promise.all([...live].map((session) => session.leave()));
}

/** From now on this process waits for no lost link, in its current sessions or in later ones. */
export function stopWaitingForLinks(): void {
  linkWaits.abort();
}

/** Runs `work` with a signal that fires with the given one, and at `stopWaitingForLinks`. */
export function whileWaitingForLinks<T>(signal: AbortSignal | undefined, work: Work<T>): Promise<T> {
  return withEitherSignal([signal, linkWaits.signal], work);
}

export function waitsForLinks(): boolean {
  return !linkWaits.signal.aborted;
}
