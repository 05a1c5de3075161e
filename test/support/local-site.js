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
  return { cwd, source, env, planFile, savePlan, script, withMounts, ...tapewireWith({ env, cwd }) };
}

export const testAsRoot = (...programs) => testUnless(process.getuid() === 0 ? missing(...programs) : 'needs root');
