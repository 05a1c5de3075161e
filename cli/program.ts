// What the three programs share: how they end, and how they say why.
import { readFileSync, writeSync } from 'node:fs';
import { describeError, hasCode } from '../shared/system/errors.js';
import { EXIT_FAILED } from '../shared/system/exit-status.js';
import { packageFile } from '../shared/system/folders.js';
import { printable } from '../shared/text/quoting.js';

const EXIT_USAGE = 1;

export function version(): string {
  return (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
}

/** Writes one line to stderr at once, without changing the mode of a descriptor that others share. */
export function complain(program: string, message: string): void {
  try {
    writeSync(2, `${program}: ${printable(message)}\n`);
  } catch {
    // Nobody reads stderr. The exit status still shows the failure.
  }
}

/** A failure is one line and no stack trace, unless TAPEWIRE_DEBUG is set. */
export function reportFailure(program: string, error: unknown): void {
  complain(program, describeError(error));
  if (process.env.TAPEWIRE_DEBUG) console.error(error);
}

/** Runs `main` for its exit status. */
export async function runProgram(program: string, main: () => Promise<number>): Promise<void> {
  const report = (error: unknown): number => {
    reportFailure(program, error);
    return hasCode(error, 'ERR_USAGE') ? EXIT_USAGE : EXIT_FAILED;
  };
  process.on('uncaughtException', (error) => process.exit(Math.max(report(error), EXIT_FAILED)));
  // Unless something listens for it, this signal makes Node open its debugger to every user of the machine.
  process.on('SIGUSR1', () => undefined);
  // If the event loop empties while `main` is still waiting, that must not pass for success.
  process.exitCode = EXIT_FAILED;
  process.exitCode = await main().catch(report);
}

/** `timeout` passes on a signal that the whole process group has had too, so a signal may arrive twice. */
const DUPLICATE_SIGNAL_MS = 300;

/** The result fires on the first of these signals. A later signal ends the process in the usual way. */
export function abortOn(...signals: NodeJS.Signals[]): AbortSignal {
  const controller = new AbortController();
  const abort = (signal: NodeJS.Signals): void => {
    setTimeout(() => process.off(signal, abort), DUPLICATE_SIGNAL_MS).unref();
    controller.abort(signal);
  };
  for (const signal of signals) process.on(signal, abort);
  return controller.signal;
}
