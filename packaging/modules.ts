// The npm packages that Tapewire needs while it runs.
import { chmodSync, cpSync, existsSync, readdirSync, rmdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { TapeError } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import type { Processor } from './runtime/runtime.js';
import { runTool } from './tools.js';

/** Code that Node can load, and licences. Types, source maps, C sources and manuals are most of the other files. */
const KEPT_FILE = /^[^.].*\.([cm]?js|json|node|wasm)$|^(licen[cs]e|copying|notice)/i;
/** The AWS SDK has a second copy of its code in these folders, for bundlers. */
const SDK_COPY = /\/@(aws|aws-sdk|smithy)\/[^/]+\/dist-es$/;
/** Types, what only a compiler could use, and builds for browsers, which nothing loads. */
const UNUSED = [
  '@types',
  'undici-types',
  'buildcheck',
  'cpu-features',
  'nan',
  'koffi/cnoke.cjs',
  'koffi/src/koffi/src/trampolines.cjs',
  'async/dist',
  'one-time/async.js',
];

/** npm checks each download against the lock file. No install script runs, so nothing is built for this machine. */
function installLocked(folder: string, processor: Processor): void {
  for (const name of ['package.json', 'package-lock.json']) cpSync(packageFile(name), join(folder, name));
  const platform = ['--os=linux', `--cpu=${processor}`, '--libc=glibc'];
  const choice = ['--omit=dev', '--omit=peer', '--include=optional', '--ignore-scripts', '--no-bin-links'];
  const quiet = ['--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error'];
  runTool('npm', ['ci', '--prefix', folder, ...platform, ...choice, ...quiet], folder);
  rmSync(join(folder, 'package-lock.json'));
}

function prune(folder: string): void {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (SDK_COPY.test(path)) rmSync(path, { recursive: true });
    else if (entry.isDirectory()) prune(path);
    else if (KEPT_FILE.test(entry.name)) chmodSync(path, 0o644);
    else rmSync(path);
  }
  if (readdirSync(folder).length === 0) rmdirSync(folder);
}

export function addModules(folder: string, processor: Processor): void {
  installLocked(folder, processor);
  const modules = join(folder, 'node_modules');
  const koffi = `@koromix/koffi-linux-${processor}`;
  // npm silently skips an optional package that it could not get.
  for (const name of [koffi, `@node-rs/crc32-linux-${processor}-gnu`, `@node-rs/xxhash-linux-${processor}-gnu`]) {
    if (existsSync(join(modules, name))) continue;
    throw new TapeError('ENOENT', `npm did not install ${name}; check the network, and that npm is 10 or later`);
  }
  for (const name of [...UNUSED, `${koffi}/musl_${processor}`]) {
    rmSync(join(modules, name), { recursive: true, force: true });
  }
  prune(modules);
}
