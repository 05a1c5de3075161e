// A program that simply died would leave its server holding the drive for it.
import { leaveAllSessions } from '../client/resuming/live-sessions.js';
import { abortOn } from './program.js';

/** On a signal, ends the sessions with servers and then dies of it. For commands that have nothing else to clean up. */
export function endSessionsOnSignals(): void {
  const interrupted = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const raiseAgain = (): void => {
    const signal = interrupted.reason as NodeJS.Signals;
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  };
  interrupted.addEventListener('abort', () => void leaveAllSessions().then(raiseAgain));
}

export function endSessionsAndExit(status: number): void {
  void leaveAllSessions().then(() => process.exit(status));
}
