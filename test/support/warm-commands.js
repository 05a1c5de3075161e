// Most of a short command's time goes into starting Node and loading packages, so tests reuse processes.
// See warm-process.js. With NEW_PROCESSES=1 every command gets a process of its own.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';

const WARM_PROCESS = fileURLToPath(new URL('warm-process.js', import.meta.url));
const END_MARK = randomUUID();
const STATUS_DIGITS = 3;
/** Node and the C library read these variables only once. */
const READ_AT_START = /^(NODE_|UV_|LD_|LC_|LANG|TZ$|SSL_|OPENSSL_)/;

/** The build for coverage has no bundle. */
export const CAN_REUSE_PROCESSES = !process.env.NEW_PROCESSES && !process.env.NODE_V8_COVERAGE;

const processes = new Set();
process.prependListener('exit', () => {
  for (const { child } of processes) child.kill('SIGKILL');
});

/** Resolves with what a stream gives up to the end mark, and the status behind that, or with all of it if it closes. */
function readToEndMark(stream) {
  return new Promise((resolve) => {
    const tailLength = END_MARK.length + STATUS_DIGITS;
    const chunks = [];
    let tail = '';
    const finish = (status) => {
      stream.off('data', onData).off('close', onClose);
      const bytes = Buffer.concat(chunks);
      resolve({ status, bytes: status === undefined ? bytes : bytes.subarray(0, -tailLength) });
    };
    const onData = (chunk) => {
      chunks.push(chunk);
      tail = (tail + chunk.subarray(-tailLength).toString('latin1')).slice(-tailLength);
      if (tail.startsWith(END_MARK) && tail.length === tailLength) finish(Number(tail.slice(-STATUS_DIGITS)));
    };
    const onClose = () => finish(undefined);
    stream.on('data', onData).on('close', onClose);
  });
}

class WarmProcess {
  isIdle = false;

  constructor(program, env, startKey) {
    this.startKey = startKey;
    this.child = spawn(process.execPath, [WARM_PROCESS, program, END_MARK], {
      env,
      stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
    });
    this.child.stdin.end();
    processes.add(this);
    this.ended = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('exit', (status, signal) => {
        processes.delete(this);
        resolve(status ?? signal);
      });
    });
  }

  /** An idle process does not keep the tests from ending. */
  setIdle(isIdle) {
    const { child } = this;
    this.isIdle = isIdle;
    for (const handle of [child, child.stdout, child.stderr, child.channel]) handle?.[isIdle ? 'unref' : 'ref']();
  }

  async run(command) {
    const { child } = this;
    this.setIdle(false);
    child.send(command);
    const [out, err] = await Promise.all([readToEndMark(child.stdout), readToEndMark(child.stderr)]);
    const status = out.status ?? (await this.ended);
    this.setIdle(true);
    return { status, bytes: out.bytes, stdout: out.bytes.toString(), stderr: err.bytes.toString() };
  }
}

/** Like `run` of programs.js, for the `tapewire` at `program`, with an empty standard input. */
export function runWarm(program, words, { env: more, cwd = process.cwd() } = {}) {
  const variables = Object.entries({ ...process.env, ...more }).filter(([, value]) => value !== undefined);
  const env = Object.fromEntries(variables);
  const startKey = JSON.stringify(variables.filter(([name]) => READ_AT_START.test(name)).sort());
  const idle = [...processes].find((warm) => warm.isIdle && warm.startKey === startKey);
  return (idle ?? new WarmProcess(program, env, startKey)).run({ words, env, cwd, umask: process.umask() });
}
