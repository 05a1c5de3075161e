// The programs and file operations that building a package needs.
import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { reasonOf, TapeError } from '../shared/system/errors.js';
import { findProgram } from '../shared/system/programs.js';

export function requireTool(program: string, nextStep: string): void {
  if (!findProgram(program)) throw new TapeError('ENOENT', `${program} is not installed; ${nextStep}`);
}

/** Returns the program's standard output. Its standard error goes to ours. */
export function runTool(program: string, parameters: string[], cwd: string): string {
  const { status, error, stdout } = spawnSync(program, parameters, {
    cwd,
    encoding: 'utf8',
    // readelf's report is parsed, and can take megabytes.
    env: { ...process.env, LC_ALL: 'C' },
    maxBuffer: Infinity,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (error) throw new TapeError('ENOENT', `cannot run ${program}: ${reasonOf(error)}; install it`);
  if (status !== 0) throw new TapeError('EIO', `${program} failed; see its message above`);
  return stdout;
}

export function putFile(path: string, content: string | Buffer, mode = 0o644): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
}

export function putLink(path: string, target: string): void {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path);
}

/** Whatever the builder's umask is, every user can read the package, and only its owner can change it. */
export function setUsualModes(folder: string): void {
  runTool('chmod', ['-R', 'u=rwX,go=rX,a-s', '.'], folder);
}
