import { spawn, type ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import type { ArchiveWay, Launch } from './archive-way.js';
import { descriptorsFor } from './descriptors.js';

/** A program that has been told to end gets this long to do it. */
const GRACE_MS = 2000;

const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

function exitStatus(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('exit', (code, signal) => resolve(signal ? statusAfter(signal) : (code ?? EXIT_FAILED)));
  });
}

function startProgram(program: string, name: string, launch: Launch): ChildProcess {
  return spawn(program, launch.parameters, { stdio: descriptorsFor(launch), env: launch.env, argv0: name });
}

/** The stock program's process, and what ends it early. */
export class Execution {
  /** Why the archive is not whole, if it is not. */
  loss: string | undefined;
  private child: ChildProcess | undefined;
  private way: ArchiveWay | undefined;
  private signal: NodeJS.Signals | undefined;

  constructor() {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.once(signal, () => this.passOn(signal));
  }

  passSignalsTo(way: ArchiveWay): void {
    this.way = way;
    if (this.signal) way.interrupt();
  }

  noteLoss(reason: string): void {
    this.loss ??= reason;
    // Left alone, it might ask for volume after volume.
    this.child?.kill();
    setTimeout(() => this.child?.kill('SIGKILL'), GRACE_MS).unref();
  }

  /** Gives the program's status, once all is stored or lost. After a loss or a signal, it does not start. */
  async run(program: string, name: string, way: ArchiveWay, draft: string | undefined): Promise<number> {
    let status = this.signal ? statusAfter(this.signal) : EXIT_FAILED;
    try {
      if (this.loss === undefined && !this.signal) {
        this.child = startProgram(program, name, way.launch(draft));
        status = await exitStatus(this.child);
      }
    } finally {
      await way.finish(status);
    }
    return status;
  }

  private passOn(signal: NodeJS.Signals): void {
    this.signal = signal;
    this.child?.kill(signal);
    this.way?.interrupt();
  }
}
