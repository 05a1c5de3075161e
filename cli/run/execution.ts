import { spawn, type ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { withExactEnvironment } from '../../shared/system/exact-environment.js';
import type { ArchiveTransfer, Launch } from './archive-transfer.js';
import { descriptorsFor } from './descriptors.js';

/** The time between SIGTERM and SIGKILL. */
const GRACE_MS = 2000;

export const ENDING_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];

const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Lets the caller see that a signal has ended the work. Other signals would dump Node's core, so a status must do. */
export function dieOfAtExit(signal: NodeJS.Signals): void {
  if (!ENDING_SIGNALS.includes(signal)) return;
  process.once('exit', () => process.removeAllListeners(signal).kill(process.pid, signal));
}

export function exitStatus(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('exit', (code, signal) => resolve(signal ? statusAfter(signal) : (code ?? EXIT_FAILED)));
  });
}

function startProgram(program: string, name: string, launch: Launch): ChildProcess {
  const command = withExactEnvironment(program, launch.parameters, launch.env);
  return spawn(...command, { stdio: descriptorsFor(launch), env: launch.env, argv0: name });
}

/** The stock program's process, and what ends it early. */
export class Execution {
  /** Why the archive is not whole, if it is not. */
  loss: string | undefined;
  signal: NodeJS.Signals | undefined;
  private child: ChildProcess | undefined;
  private transfer: ArchiveTransfer | undefined;

  constructor() {
    for (const signal of ENDING_SIGNALS) process.once(signal, () => this.passOn(signal));
  }

  passSignalsTo(transfer: ArchiveTransfer): void {
    this.transfer = transfer;
    if (this.signal) transfer.interrupt();
  }

  /** Acts as on a signal, unless there has been one. */
  interrupt(signal: NodeJS.Signals): void {
    if (!this.signal) this.passOn(signal);
  }

  noteLoss(reason: string): void {
    this.loss ??= reason;
    // Left alone, the program might ask for volume after volume.
    this.child?.kill();
    setTimeout(() => this.child?.kill('SIGKILL'), GRACE_MS).unref();
  }

  /** Returns the program's status, once all is stored or lost. After a loss or a signal, the program is not started. */
  async run(program: string, name: string, transfer: ArchiveTransfer, draft: string | undefined): Promise<number> {
    let status = this.signal ? statusAfter(this.signal) : EXIT_FAILED;
    try {
      if (this.loss === undefined && !this.signal) {
        this.child = startProgram(program, name, transfer.launch(draft));
        status = await exitStatus(this.child);
      }
    } finally {
      await transfer.finish(status);
    }
    return status;
  }

  private passOn(signal: NodeJS.Signals): void {
    this.signal = signal;
    this.child?.kill(signal);
    this.transfer?.interrupt();
  }
}
