import { spawn, type ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { attempt } from '../../../shared/system/errors.js';
import { withExactEnvironment } from '../../../shared/system/exact-environment.js';
import { descriptorsFor } from '../descriptors.js';
import { ENDING_SIGNALS, exitStatus } from '../execution.js';

const OTHER_SIGNALS = ['SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

/** A terminal sends these signals to its whole foreground group, and a second one would run the script's trap again. */
function comesFromKeyboard(signal: NodeJS.Signals): boolean {
  if (signal !== 'SIGINT' && signal !== 'SIGQUIT') return false;
  const stat = attempt(() => readFileSync('/proc/self/stat', 'utf8')) ?? '';
  const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return group !== undefined && group === foregroundGroup;
}

/** The script's own process, which gets the signals that are sent to `run`. */
export class ScriptProcess {
  private readonly child: ChildProcess;
  private readonly status: Promise<number>;
  private interruption: NodeJS.Signals | undefined;
  private hasEnded = false;

  /** `interruptCommands` is called if there has been a signal, once the script is no longer there to act on it. */
  constructor(
    { program, name, words, path }: { program: string; name: string; words: string[]; path: string },
    private readonly interruptCommands: (signal: NodeJS.Signals) => void,
  ) {
    for (const signal of [...ENDING_SIGNALS, ...OTHER_SIGNALS]) process.on(signal, () => this.passOn(signal));
    const env = { ...process.env, PATH: path };
    this.child = spawn(...withExactEnvironment(program, words, env), {
      stdio: descriptorsFor({ parameters: words, env }),
      env,
      argv0: name,
    });
    this.status = exitStatus(this.child);
  }

  /** The signal that has ended the script, if one has. */
  get fatalSignal(): NodeJS.Signals | undefined {
    return this.child.signalCode ?? undefined;
  }

  async ended(): Promise<number> {
    const status = await this.status;
    this.hasEnded = true;
    if (this.interruption) this.interruptCommands(this.interruption);
    return status;
  }

  interrupt(signal: NodeJS.Signals): void {
    if (!this.interruption) this.passOn(signal);
  }

  private passOn(signal: NodeJS.Signals): void {
    if (!comesFromKeyboard(signal)) this.child.kill(signal);
    if (!ENDING_SIGNALS.includes(signal)) return;
    this.interruption = signal;
    if (this.hasEnded) this.interruptCommands(signal);
  }
}
