// A program that simply died would leave its server holding the drive for it.
import { leaveAllSessions } from '../client/resuming/live-sessions.js';
import { abortOn } from './program.js';

/** For a command that has nothing to tidy up: on a signal it says goodbye to its servers, and then dies of it. */
export function sayGoodbyeOnSignals(): void {
  const interrupted = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const dieOfIt = (): void => {
    const signal = interrupted.reason as NodeJS.Signals;
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  };
  interrupted.addEventListener('abort', () => void leaveAllSessions().then(dieOfIt));
}

export function sayGoodbyeAndExit(status: number): void {
  void leaveAllSessions().then(() => process.exit(status));
}
