// Installs and builds, each only when it is out of date, so that `npm start` and `npm test` work on a fresh clone.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundlePrograms, forwardPrograms } from './bundle.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const STAMP = 'dist/.sources';
/** The next plain build replaces a build for coverage. */
const forCoverage = process.argv.includes('--for-coverage');
const SOURCE_FOLDERS = JSON.parse(readFileSync('tsconfig.json', 'utf8')).include.filter((path) => existsSync(path));

// stdout stays clean: `npm pack` prints the tarball's name there.
const run = (program, ...parameters) => execFileSync(program, parameters, { stdio: ['ignore', 2, 2] });

function isInstalled() {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const { dependencies, devDependencies } = packages[''];
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    return (
      existsSync(manifest) &&
      JSON.parse(readFileSync(manifest, 'utf8')).version === packages[`node_modules/${name}`].version
    );
  });
}

function sourceDigest() {
  const files = SOURCE_FOLDERS.flatMap((path) =>
    path.endsWith('.ts') ? path : readdirSync(path, { recursive: true }).map((file) => join(path, file)),
  );
  const hash = createHash('sha256').update(String(forCoverage));
  for (const file of [
    ...files.filter((name) => name.endsWith('.ts')).sort(),
    'package-lock.json',
    'tsconfig.json',
    'scripts/build.js',
    'scripts/bundle.js',
  ]) {
    hash.update(file).update(readFileSync(file));
  }
  return hash.digest('hex');
}

// `npm ci` runs this script again, as "prepare". The variable keeps that run from installing again.
if (!process.env.TAPEWIRE_INSTALLING && !isInstalled()) {
  process.env.TAPEWIRE_INSTALLING = '1';
  console.error('Installing the dependencies, which takes about a minute.');
  run(
    'npm',
    'ci',
    '--global=false',
    '--dry-run=false',
    '--include=dev',
    '--include=optional',
    '--no-audit',
    '--no-fund',
  );
}
const digest = sourceDigest();
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== digest) {
  for (const stale of ['dist', 'node_modules/.cache/bundles']) rmSync(stale, { recursive: true, force: true });
  run(process.execPath, 'node_modules/typescript/bin/tsc', '--noCheck', '--sourceMap', String(forCoverage));
  if (forCoverage) forwardPrograms();
  else await bundlePrograms('.');
  writeFileSync(STAMP, digest);
}
