// Runs the command of one of the plan's streams, and reads its output.
import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { abortError, attempt, TapeError } from '../../shared/system/errors.js';
import { environmentWith, failureOf } from '../../shared/system/hooks.js';
import { openPipe, resizePipe } from '../../shared/system/pipes.js';
import type { Refusal } from '../../shared/system/result.js';
import { formatDuration } from '../../shared/text/durations.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Plan, Stream } from '../plan/plan.js';

interface CommandOptions {
  signal?: AbortSignal | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

/** Without these options, a dump that fails in a pipeline or in a script's first line would count as stored. */
const STRICT_SHELL = ['-e', '-o', 'pipefail', '-c'];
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
    if (count <= MAX_LINES) say(line.slice(0, MAX_LINE_CHARACTERS));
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
  private readonly group: number | undefined;
  private hasPrinted = false;
  private hasEnded = false;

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
    const child = spawn('bash', [...STRICT_SHELL, command], {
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
  }

  /** Returns undefined once the command has succeeded. Throws `ERR_STREAM` if it fails, hangs or prints nothing. */
  async read(): Promise<Buffer | undefined> {
    const { value } = await this.unlessSilent(this.chunks.next());
    this.hasPrinted ||= value !== undefined;
    if (value) return value;
    const failure = await this.unlessSilent(this.failure);
    this.hasEnded = true;
    // Its last messages say why it failed, and may still be in their pipe.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    const hint = failure?.reason === BROKEN_PIPE ? ', as part of a pipeline was cut off by the next' : '';
    if (failure) throw streamFailure(`its command ${failure.reason}${hint}`);
    if (!this.hasPrinted) throw streamFailure('its command printed nothing');
    return undefined;
  }

  stop(): void {
    const { group } = this;
    if (!this.hasEnded && group !== undefined) attempt(() => process.kill(-group, 'SIGTERM'));
    this.output.destroy();
    this.messages.destroy();
  }

  private unlessSilent<T>(waiting: Promise<T>): Promise<T> {
    const { signal } = this.options;
    const { waitForHost } = this.plan;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(abortError(signal));
      const giveUp = (): void =>
        reject(streamFailure(`its command printed nothing for ${formatDuration(waitForHost)}; see wait-for-host`));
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
