// What a plan names, and what that stands for in a tree. A wildcard is always a last `/*`.
import { dirname } from 'node:path';
import { isBelow, isWithin } from './scan.js';

const FOLDERS = [
  ['data'],
  ['data', 'srv/www'],
  ['srv/www', 'data', 'home/ann'],
  ['home/*'],
  ['data', 'home/*'],
  ['srv', 'srv/www/site'],
  ['srv/www', 'srv', 'data'],
];
const FILES = [[], [], ['etc/one', 'etc/two'], ['etc/*']];

export const choosePlan = (random) => ({
  format: random.pick(['pax', 'gnu']),
  folders: random.pick(FOLDERS),
  files: random.pick(FILES),
});

export function planText({ format, folders, files }, top) {
  const list = (paths) => JSON.stringify(paths.map((path) => `${top}/${path}`));
  const lines = ['name = "live"', 'tape = "t.tap"', 'catalog = "catalog"', `format = "${format}"`];
  return [...lines, `folders = ${list(folders)}`, ...(files.length > 0 ? [`files = ${list(files)}`] : [])].join('\n');
}

export function matchesOf(pattern, isFolder, entries) {
  const fits = ({ path, type }) =>
    (type === 'folder') === isFolder &&
    (pattern.endsWith('/*') ? dirname(path) === dirname(pattern) : path === pattern);
  return [...entries.values()].filter(fits).map(({ path }) => path);
}

/** The part of a scanned tree that a plan stands for. */
export class Reach {
  constructor({ folders, files }, entries) {
    this.patterns = [...folders, ...files];
    this.roots = [
      ...folders.flatMap((pattern) => matchesOf(pattern, true, entries)),
      ...files.flatMap((pattern) => matchesOf(pattern, false, entries)),
    ];
  }

  has(path) {
    return this.roots.some((root) => isWithin(path, root));
  }

  leadsToRoot(path) {
    return this.patterns.some((pattern) => isBelow(pattern, path));
  }

  /** Whether a restore should have the path. */
  needs(path) {
    return this.has(path) || this.leadsToRoot(path);
  }

  /** Whether several archives may each have the folder, from different times. */
  isShared(path) {
    return this.leadsToRoot(path) || (this.roots.includes(path) && this.has(dirname(path)));
  }
}
