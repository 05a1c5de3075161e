import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempFile } from './folders.js';
import { CAN_REUSE_PROCESSES, runWarm } from './warm-commands.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');
export const TAPEWIRE = join(ROOT, 'bin/tapewire');
export const RMT = join(ROOT, 'bin/tapewire-rmt');
export const RSH = join(ROOT, 'bin/tapewire-rsh');
/** Stands in for ssh: it drops the host and runs the command here. */
export const LOCAL_SHELL = join(ROOT, 'test/tools/local-shell');
export const PATH_WITH_OUR_PROGRAMS = `${ROOT}/bin:${process.env.PATH}`;

export { tempFile, tempFolder, tempPath } from './folders.js';

const children = new Set();
process.prependListener('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** Starts a program. `done` gives its status and output, and `waitFor` the first match in either stream. */
export function start(program, parameters = [], { env, input, ...options } = {}) {
  const child = spawn(program, parameters, { ...options, env: { ...process.env, ...env } });
  children.add(child);
  const chunks = [];
  let stderr = '';
  child.stdout?.on('data', (chunk) => chunks.push(chunk));
  child.stderr?.setEncoding('utf8').on('data', (text) => {
    stderr += text;
  });
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  const output = () => Buffer.concat(chunks).toString() + stderr;
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => {
      children.delete(child);
      const bytes = Buffer.concat(chunks);
      resolve({ status: status ?? signal, bytes, stdout: bytes.toString(), stderr });
    });
  });
  const waitFor = (pattern) =>
    new Promise((resolve, reject) => {
      const check = () => {
        const match = pattern.exec(output());
        if (!match) return;
        for (const stream of [child.stdout, child.stderr]) stream.off('data', check);
        resolve(match);
      };
      for (const stream of [child.stdout, child.stderr]) stream.on('data', check);
      done.then(() => reject(new Error(`${program} ended before printing ${pattern}:\n${output()}`)), reject);
      check();
    });
  return { child, done, waitFor, output };
}

export const run = (program, parameters, options) => start(program, parameters, options).done;

function outputOfSuccess(words, { status, stdout, stderr }) {
  if (status !== 0) throw new Error(`${words.join(' ')} ended with ${status}:\n${stderr}${stdout.slice(-2000)}`);
  return stdout;
}

/** Runs a program that has to succeed, and returns its standard output. */
export async function succeed(program, parameters, options) {
  return outputOfSuccess([program, ...parameters], await run(program, parameters, options));
}

export const bash = (script, options) => succeed('bash', ['-euo', 'pipefail', '-c', script], options);

/** Runs `tapewire`, in a reused process if it can. A test of the process itself uses `run` or `start`. */
export function tapewire(words, { env, cwd, ...others } = {}) {
  const needsOwnProcess = ['run', 'serve'].includes(words[0]) || Object.values(others).some((it) => it !== undefined);
  if (needsOwnProcess || !CAN_REUSE_PROCESSES) return run(TAPEWIRE, words, { env, cwd, ...others });
  return runWarm(TAPEWIRE, words, { env, cwd });
}

/** Ways to run `tapewire` with the words of a line, which is split at spaces. */
export function tapewireWith(options) {
  const ok = async (line) => outputOfSuccess(['tapewire', line], await tapewire(line.split(' '), options));
  return {
    ok,
    json: async (line) => JSON.parse(await ok(`${line} --json`)),
    attempt: (line, input) => tapewire(line.split(' '), { ...options, input }),
    begin: (line) => start(TAPEWIRE, line.split(' '), options),
  };
}

/** Sends requests to a `tapewire-rmt` of their own, and gives its replies. */
export async function talkToRmt(requests, flags = [], env = {}) {
  const { stdout } = await run(RMT, flags, { input: requests, env });
  return stdout;
}

export const shellScript = (body) => tempFile('script', `#!/bin/sh\n${body}\n`, { mode: 0o755 });
