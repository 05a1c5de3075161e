import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { missing, testUnless } from './needs.js';
import { PATH_WITH_OUR_PROGRAMS, run, tapewireWith, tempFolder } from './programs.js';

/** A folder with a plan that backs up its `src` to an image. It needs no server. Commands run in that folder. */
export function localSite(planLines = []) {
  const cwd = tempFolder();
  const source = join(cwd, 'src');
  const env = { XDG_CONFIG_HOME: cwd, PATH: PATH_WITH_OUR_PROGRAMS };
  const planFile = join(cwd, 'tapewire/backup.toml');
  const savePlan = (lines) => {
    const basics = ['tape = "../t.tap"', 'folders = ["../src"]', 'catalog = "../catalog"'];
    writeFileSync(planFile, [...basics, ...lines].join('\n'));
  };
  mkdirSync(join(cwd, 'tapewire'));
  mkdirSync(source);
  writeFileSync(join(source, 'a'), 'first');
  savePlan(planLines);
  const script = (text, before = []) => {
    return run('env', [...before, 'bash', '-euc', text], { cwd, env });
  };
  /** Runs a script that may mount what it likes. */
  const withMounts = (text) => script(text, ['unshare', '--mount']);
  /** Replaces the plan by one with these folders, which are relative to the site. */
  const planFolders = (folders, lines = []) => {
    const paths = folders.map((folder) => (folder.includes(':') ? folder : join(cwd, folder)));
    const basics = ['tape = "../t.tap"', `folders = ${JSON.stringify(paths)}`, 'catalog = "../catalog"'];
    writeFileSync(planFile, [...basics, ...lines].join('\n'));
  };
  return { cwd, source, env, planFile, savePlan, planFolders, script, withMounts, ...tapewireWith({ env, cwd }) };
}

export const testAsRoot = (...programs) => testUnless(process.getuid() === 0 ? missing(...programs) : 'needs root');

/** Checks that a script has succeeded, and has printed just these lines. */
export function printed(t, { status, stdout, stderr }, ...lines) {
  t.deepEqual({ status, lines: stdout.split('\n').slice(0, -1) }, { status: 0, lines }, stderr);
}

/** Lines of bash. `quietly` runs tapewire with its output on stderr, and `status` prints its exit status too. */
export const WORDS = `
  quietly() { tapewire "$@" >&2; }
  status() { tapewire "$@" >&2 && echo 0 || echo $?; }
  out=$PWD/out$PWD`;
