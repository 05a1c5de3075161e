import { leaveAllSessions } from '../../client/resuming/live-sessions.js';
import { abortOn } from '../program.js';

/** Lets `work` clean up after a signal, and then dies of that signal. */
export async function untilSignal<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const interrupted = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  try {
    return await work(interrupted);
  } finally {
    if (interrupted.aborted) {
      await leaveAllSessions();
      process.removeAllListeners(interrupted.reason as NodeJS.Signals);
      process.kill(process.pid, interrupted.reason as NodeJS.Signals);
    }
  }
}
