// The sessions of this process that a server would hold for it. A process that ends on purpose tells the server so.

export interface LiveSession {
  /** Resolves when the server has heard, or cannot be reached. It never rejects. */
  leave(): Promise<void>;
  /** As much of `leave` as can be done without waiting. */
  leaveAtOnce(): void;
  /** From now on a broken link is final. */
  stopResuming(): void;
}

const live = new Set<LiveSession>();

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

export function stopResumingSessions(): void {
  for (const session of live) session.stopResuming();
}
