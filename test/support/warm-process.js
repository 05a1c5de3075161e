// Runs `tapewire` commands one after another, for warm-commands.js. Node and the packages are loaded only once.
// Each command gets a new instance of all of the program's modules, and ends as usual when the event loop is empty.
// If the command has left anything behind that a later one could meet, the process really ends with it.
import { createReadStream, readdirSync, readlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { compileBundle } from './bundle-cache.cjs';

const BUNDLE = fileURLToPath(new URL('../../dist/cli/bundle/main.cjs', import.meta.url));
const PACKAGES_WITH_STATE = /node_modules\/(@aws-sdk|prom-client|winston)\//;

const [, , program, endMark] = process.argv;
const require = createRequire(BUNDLE);
let compiled;

// Each command has a stream of its own on the empty standard input, of the kind that Node makes for a file.
let stdin;
Object.defineProperty(process, 'stdin', {
  get() {
    stdin ??= createReadStream(null, { fd: 0, autoClose: false });
    return stdin;
  },
});

const emitters = [process, process.stdout, process.stderr];
const allListeners = () =>
  emitters.flatMap((emitter) =>
    emitter.eventNames().flatMap((event) => emitter.listeners(event).map((listener) => ({ emitter, event, listener }))),
  );

/** Node opens /dev/null by itself, as a spare descriptor. */
function openFiles() {
  const targetOf = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '/dev/null';
    }
  };
  return readdirSync('/proc/self/fd')
    .map(targetOf)
    .filter((target) => target !== '/dev/null');
}

function runCommand({ words, env, cwd, umask }) {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  process.chdir(cwd);
  process.umask(umask);
  stdin = undefined;
  process.argv = [process.execPath, program, ...words];
  compiled ??= compileBundle(BUNDLE, words[0]);

  const filesBefore = openFiles().join();
  const listenersBefore = new Set(allListeners().map(({ listener }) => listener));
  const timers = [];
  const recording =
    (setTimer) =>
    (...parameters) => {
      timers.push(setTimer(...parameters));
      return timers.at(-1);
    };

  process.once('beforeExit', (status) => {
    if (status === 0) compiled.save();
    const added = allListeners().filter(({ listener }) => !listenersBefore.has(listener));
    const hasLeftSomething =
      added.some(({ event }) => event === 'exit') ||
      openFiles().join() !== filesBefore ||
      Object.keys(require.cache).some((path) => PACKAGES_WITH_STATE.test(path));
    if (hasLeftSomething) return;
    for (const { emitter, event, listener } of added) emitter.off(event, listener);
    for (const timer of timers) clearTimeout(timer);
    process.exitCode = undefined;
    process.chdir('/');
    process.channel.ref();
    for (const stream of [process.stdout, process.stderr]) stream.write(`${endMark}${String(status).padStart(3)}`);
  });
  process.channel.unref();
  compiled.main(require, BUNDLE, recording(setTimeout), recording(setInterval));
}

process.on('message', runCommand);
