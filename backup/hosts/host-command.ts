// Runs one line of sh on another host, through the system's ssh.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { Readable } from 'node:stream';
import { resolveRoute, type ConnectOptions, type Route } from '../../client/route.js';
import { explainSshExit, SSH_FAILED, sshCommandLine } from '../../client/transports/system-ssh.js';
import { hasCode, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { formatDuration } from '../../shared/text/durations.js';
import { encodeName } from '../../shared/text/names.js';
import { formatSize, KIB, MIB } from '../../shared/text/sizes.js';
import type { HostFolder } from '../names/host-names.js';

export interface HostOptions extends Pick<ConnectOptions, 'sshCommand' | 'rshCommand' | 'signal' | 'onNotice'> {
  /** Milliseconds for which the host may be silent; 0 for ever. */
  waitForHost: number;
}

interface Ending {
  status: number;
  /** What it wrote to stderr. */
  stderr: string;
}

/** The login shell may be any, so it gets only this fixed command. The script itself goes to sh, on standard input. */
const RUN_FIRST_LINE = `sh -c 'IFS= read -r line && eval "$line"'`;
/** Whatever a login prints before this mark is skipped. */
const START_MARK = 'tapewire starts here\n';
const PREAMBLE = [
  `nl=$(printf '\\n_')`,
  'nl=${nl%_}',
  'unset TAR_OPTIONS POSIXLY_CORRECT LANGUAGE',
  'LC_ALL=C',
  'export LC_ALL',
  `printf '${START_MARK.trim()}\\n'`,
];
const MAX_BANNER_BYTES = 64 * KIB;
const MAX_STDERR_BYTES = 64 * MIB;
const MAX_FIELD_BYTES = 16 * MIB;
const NOTHING: Buffer = Buffer.alloc(0);

/** Returns an error that costs one folder of a run, and no more. */
export function hostFailure(reason: string): TapeError {
  return new TapeError('ERR_HOST', reason);
}

export function isHostFailure(error: unknown): error is TapeError {
  return hasCode(error, 'ERR_HOST');
}

/** Quotes any text as one word of the script, which must stay on one line. */
export function quoted(word: string): string {
  return `'${word.replaceAll("'", `'\\''`).replaceAll('\n', `'"$nl"'`)}'`;
}

function* inputOf(statements: string[], data: Iterable<Buffer>): Generator<Buffer> {
  yield encodeName(`${[...PREAMBLE, ...statements].join('; ')}\n`);
  yield* data;
}

export class HostCommand {
  private readonly output: AsyncIterator<Buffer, undefined>;
  private readonly exited: Promise<number>;
  private readonly stderr: Buffer[] = [];
  private stderrBytes = 0;
  /** What followed the start mark or a field, in the same chunk. */
  private unread = NOTHING;
  private hasStarted = false;
  private failure: TapeError | undefined;

  private constructor(
    private readonly child: ChildProcessWithoutNullStreams,
    private readonly route: Route,
    private readonly options: HostOptions,
  ) {
    this.output = child.stdout[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    this.exited = new Promise((resolve) => child.on('close', (status) => resolve(status ?? SSH_FAILED)));
    child.on('error', (error) => this.fail(`cannot run ssh (${reasonOf(error)}); install OpenSSH`));
    child.stderr.on('data', (bytes: Buffer) => this.collectStderr(bytes));
    // A command that has ended early shows that by its status.
    child.stdin.on('error', () => undefined);
  }

  /** Runs the statements, and passes their output to `work`. `data` follows the script on standard input. */
  static async run<T>(
    { remote }: Pick<HostFolder, 'remote'>,
    { statements, data = [] }: { statements: string[]; data?: Iterable<Buffer> },
    options: HostOptions,
    work: (command: HostCommand) => Promise<T>,
  ): Promise<T> {
    const { sshCommand, rshCommand, signal } = options;
    const route = await resolveRoute(remote, { sshCommand, rshCommand });
    const [program, ...parameters] = await sshCommandLine(route, RUN_FIRST_LINE);
    throwIfAborted(signal);
    const child = spawn(program, parameters, { stdio: 'pipe' });
    const command = new HostCommand(child, route, options);
    const input = Readable.from(inputOf(statements, data));
    input.pipe(child.stdin);
    const stop = (): void => command.stop();
    signal?.addEventListener('abort', stop);
    try {
      await command.skipBanner();
      return await work(command);
    } finally {
      signal?.removeEventListener('abort', stop);
      input.destroy();
      stop();
    }
  }

  /** Returns an empty buffer at the end of the output. */
  async read(): Promise<Buffer> {
    const { unread } = this;
    this.unread = NOTHING;
    if (unread.length > 0) return unread;
    const next = await this.withTimeout(this.output.next().catch(() => undefined));
    return next?.value ?? NOTHING;
  }

  /** Yields the output up to `end`, which must come within `most` bytes. Yields all of it if `end` never comes. */
  async *readUpTo(end: string, most: number, what: string): AsyncGenerator<Buffer, undefined> {
    let pending = NOTHING;
    let total = 0;
    for (let chunk = await this.read(); chunk.length > 0; chunk = await this.read()) {
      const bytes = Buffer.concat([pending, chunk]);
      const at = bytes.indexOf(end);
      if (at >= 0) {
        this.unread = bytes.subarray(at + end.length);
        yield bytes.subarray(0, at);
        return;
      }
      total += chunk.length;
      if (total > most) throw hostFailure(`${what} takes over ${formatSize(most)}`);
      // Cut before the last NUL, which may be the start of `end`.
      const cut = Math.max(0, bytes.lastIndexOf(0));
      pending = bytes.subarray(cut);
      if (pending.length > MAX_FIELD_BYTES) throw hostFailure(`${what} is malformed`);
      yield bytes.subarray(0, cut);
    }
    yield pending;
  }

  /** Returns the rest of the output, which must not be more than `most` bytes. */
  async readAll(most: number, what: string): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let total = 0;
    for (let chunk = await this.read(); chunk.length > 0; chunk = await this.read()) {
      total += chunk.length;
      if (total > most) throw hostFailure(`${what} takes over ${formatSize(most)}`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  /** Waits for the exit. Call this at the end of the output. Throws if ssh itself has failed. */
  async ending(): Promise<Ending> {
    const status = await this.withTimeout(this.exited);
    const stderr = Buffer.concat(this.stderr).toString('latin1');
    if (status !== SSH_FAILED) return { status, stderr };
    const tail = stderr.trim().slice(-KIB);
    if (this.hasStarted) throw hostFailure(`the link to ${this.route.host} was lost (${tail.split('\n').at(-1)})`);
    throw hostFailure(reasonOf(explainSshExit(this.route, status, tail)));
  }

  private async skipBanner(): Promise<void> {
    let start = NOTHING;
    while (!start.includes(START_MARK)) {
      const chunk = await this.read();
      if (chunk.length === 0 || start.length > MAX_BANNER_BYTES) throw await this.explainNoStart(chunk.length === 0);
      start = Buffer.concat([start, chunk]);
    }
    this.hasStarted = true;
    this.unread = start.subarray(start.indexOf(START_MARK) + START_MARK.length);
  }

  private async explainNoStart(hasEnded: boolean): Promise<TapeError> {
    const stderr = hasEnded ? (await this.ending()).stderr.trim().slice(-KIB) : '';
    const words = stderr ? ` (${stderr})` : '';
    return hostFailure(`the login on ${this.route.host} did not run sh${words}; give it a shell and no forced command`);
  }

  private async withTimeout<T>(waiting: Promise<T>): Promise<T> {
    const { waitForHost, signal } = this.options;
    const giveUp = (): void => {
      this.fail(`the host has sent nothing for ${formatDuration(waitForHost)}; look at it, or raise wait-for-host`);
    };
    const timer = waitForHost > 0 ? setTimeout(giveUp, Math.min(waitForHost, 2 ** 31 - 1)) : undefined;
    const result = await waiting.finally(() => clearTimeout(timer));
    throwIfAborted(signal);
    if (this.failure) throw this.failure;
    return result;
  }

  private collectStderr(bytes: Buffer): void {
    this.stderr.push(bytes);
    this.stderrBytes += bytes.length;
    if (this.stderrBytes > MAX_STDERR_BYTES) {
      this.fail(`the host has printed over ${formatSize(MAX_STDERR_BYTES)} of errors`);
    }
  }

  private fail(reason: string): void {
    this.failure ??= hostFailure(reason);
    this.stop();
  }

  private stop(): void {
    const { child } = this;
    child.kill();
    // A wrapper's own children may keep the pipes open.
    for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.destroy();
  }
}
