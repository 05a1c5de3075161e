// Runs the command of one of the plan's streams, and reads its output.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { abortError, attempt, TapeError } from '../../shared/system/errors.js';
import { withExactEnvironment } from '../../shared/system/exact-environment.js';
import { environmentWith, failureOf } from '../../shared/system/hooks.js';
import { openPipe, resizePipe } from '../../shared/system/pipes.js';
import type { Refusal } from '../../shared/system/result.js';
import { formatDuration, SECOND } from '../../shared/text/durations.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Plan, Stream } from '../plan/plan.js';

interface CommandOptions {
  signal?: AbortSignal | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

/** Without these options, a dump that fails in a pipeline or in a script's first line would count as stored. */
const STRICT_SHELL = ['-e', '-o', 'pipefail'];
/** Under sshd, bash would run ~/.bashrc first, and what that prints would become the start of the stream. */
const NO_START_FILES = '--norc';
/** How long a command that is told to stop may take to clean up. */
const GRACE_MS = 5 * SECOND;
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_LINES = 1000;
const MAX_LINE_CHARACTERS = 1000;
const BROKEN_PIPE = `ended with ${128 + constants.signals.SIGPIPE}`;

export function streamFailure(reason: string): TapeError {
  return new TapeError('ERR_STREAM', reason);
}

/** Passes on what the command says, up to a limit that keeps the log small. */
function forwardLines(messages: Socket, say: (line: string) => void): void {
  let count = 0;
  let rest = '';
  const add = (line: string): void => {
    if (line.trim() === '') return;
    count++;
    if (count <= MAX_LINES) say(line.slice(0, MAX_LINE_CHARACTERS).replaceAll('\t', ' '));
    if (count === MAX_LINES) say('its further messages are left out');
  };
  messages.setEncoding('utf8').on('error', () => undefined);
  messages.on('data', (text: string) => {
    const lines = (rest + text).split(/[\r\n]/);
    rest = lines.pop()!.slice(0, MAX_LINE_CHARACTERS);
    lines.forEach(add);
  });
  messages.on('close', () => add(rest));
}

export class StreamCommand {
  private readonly output: Socket;
  private readonly messages: Socket;
  private readonly chunks: AsyncIterator<Buffer, undefined>;
  private readonly failure: Promise<Refusal | undefined>;
  /** Resolves when the shell and all that it has started have closed their standard error. */
  private readonly lastMessage: Promise<unknown>;
  private readonly group: number | undefined;
  private hasPrinted = false;
  private hasExited = false;
  private hasSucceeded = false;

  /** Starts the command, in the plan's folder. Call `stop` in the end. */
  constructor(
    { name, command }: Stream,
    private readonly plan: Plan,
    level: number,
    private readonly options: CommandOptions,
  ) {
    const output = openPipe();
    const messages = openPipe();
    // A small pipe only makes the command wait more often.
    attempt(() => resizePipe(output.writeEnd, MIB));
    const child = spawn(...withExactEnvironment('bash', [NO_START_FILES, ...STRICT_SHELL, '-c', '--', command]), {
      cwd: plan.file && dirname(plan.file),
      env: environmentWith({ TAPEWIRE_LEVEL: level }),
      stdio: ['ignore', output.writeEnd, messages.writeEnd],
      // In a group of its own, a whole pipeline can be stopped.
      detached: true,
    });
    this.group = child.pid;
    this.failure = failureOf(child);
    closeSync(output.writeEnd);
    closeSync(messages.writeEnd);
    this.output = new Socket({ fd: output.readEnd, writable: false });
    this.messages = new Socket({ fd: messages.readEnd, writable: false });
    this.chunks = this.output[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    forwardLines(this.messages, (line) => options.onNotice?.(`${name}: ${line}`));
    this.lastMessage = new Promise((resolve) => this.messages.once('close', resolve));
    void this.failure.then((failure) => {
      this.hasExited = true;
      // A child that it has left behind could keep the output open for ever.
      if (failure) this.output.destroy();
    });
  }

  /** Returns undefined once the command has succeeded. Throws `ERR_STREAM` if it fails, hangs or prints nothing. */
  async read(): Promise<Buffer | undefined> {
    const bytes = await this.unlessSilent(this.nextBytes());
    this.hasPrinted ||= bytes !== undefined;
    if (bytes) return bytes;
    const failure = await this.unlessSilent(this.failure);
    // Its last messages say why it failed, and may still be in their pipe.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    const hint = failure?.reason === BROKEN_PIPE ? ', as part of a pipeline was cut off by the next' : '';
    if (failure) throw streamFailure(`its command ${failure.reason}${hint}`);
    if (!this.hasPrinted) throw streamFailure('its command printed nothing');
    this.hasSucceeded = true;
    return undefined;
  }

  /** Only a command that has succeeded may leave something running, such as a service that it has started again. */
  async stop(): Promise<void> {
    if (!this.hasSucceeded) await this.endGroup();
    this.output.destroy();
    this.messages.destroy();
  }

  private async endGroup(): Promise<void> {
    this.signalGroup('SIGTERM');
    this.output.destroy();
    const ended = Promise.all([this.failure, this.lastMessage]).then(() => true);
    if (!(await Promise.race([ended, sleep(GRACE_MS, false, { ref: false })]))) this.signalGroup('SIGKILL');
  }

  private signalGroup(signal: NodeJS.Signals): void {
    const { group } = this;
    if (group !== undefined) attempt(() => process.kill(-group, signal));
  }

  /** Returns undefined at the end of the output, which comes early if the command fails. */
  private async nextBytes(): Promise<Buffer | undefined> {
    try {
      return (await this.chunks.next()).value;
    } catch (error) {
      if (this.hasExited && (await this.failure)) return undefined;
      throw error;
    }
  }

  private get silence(): string {
    const time = formatDuration(this.plan.waitForHost);
    return this.hasExited
      ? `its command has ended, but a child has kept its output open for ${time}; give that >/dev/null`
      : `its command printed nothing for ${time}; see wait-for-host`;
  }

  private unlessSilent<T>(waiting: Promise<T>): Promise<T> {
    const { signal } = this.options;
    const { waitForHost } = this.plan;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(abortError(signal));
      const giveUp = (): void => reject(streamFailure(this.silence));
      const timer = waitForHost > 0 ? setTimeout(giveUp, Math.min(waitForHost, MAX_TIMER_MS)).unref() : undefined;
      if (signal?.aborted) abort();
      signal?.addEventListener('abort', abort);
      void waiting.then(resolve, reject).finally(() => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      });
    });
  }
}
