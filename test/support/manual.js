// The manual's examples, as a test can run them.
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PATH_WITH_OUR_PROGRAMS, ROOT, tempFolder } from './programs.js';
import { plainTree } from './trees.js';

export const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');

export function blocksOf(page, language) {
  const block = new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms');
  return [...textOf(page).matchAll(block)].map(([, code]) => code);
}

/** The example with which a how-to begins, before its first section. */
export function firstExampleOf(page) {
  const [example] = blocksOf(page, 'sh');
  const [introduction] = textOf(page).split('\n## ');
  if (!introduction.includes(example)) throw new Error(`${page} does not begin with an example`);
  return example;
}

const MACHINE_FOLDERS = ['/home', '/backups', '/etc/tapewire', '/mnt', '/var/lib/dumps'];
const MACHINE_PATH = new RegExp(
  `(${[...MACHINE_FOLDERS, '/tmp/restored', '/var/lib/tapewire-catalog'].join('|')})(?![\\w.])`,
  'g',
);

/** A reader's machine, in a temporary folder. `moved` puts an example's absolute paths below that folder. */
export function readersMachine() {
  const root = tempFolder();
  for (const folder of [...MACHINE_FOLDERS, '/tmp', '/root']) mkdirSync(root + folder, { recursive: true });
  cpSync(plainTree(1), `${root}/home`, { recursive: true, verbatimSymlinks: true });
  const cwd = `${root}/root`;
  const env = { HOME: cwd, XDG_CONFIG_HOME: '', XDG_DATA_HOME: '', XDG_STATE_HOME: '', PATH: PATH_WITH_OUR_PROGRAMS };
  return { root, cwd, env, moved: (script) => script.replace(MACHINE_PATH, `${root}$1`) };
}
