// All that was true of the tree at some time of one run. It comes from scans, and owes nothing to the backup.
import { dirname } from 'node:path';
import { isWithin } from './scan.js';

function addTo(map, key, value) {
  if (!map.has(key)) map.set(key, new Set());
  map.get(key).add(value);
}

export class Oracle {
  /** Each identity's entries, one for each scan and name. */
  #states = new Map();
  /** Names go by a folder's identity, since a folder that is renamed while it is walked keeps them. */
  #children = new Map();

  constructor(world) {
    this.start = world.entries;
    this.reach = world.reach;
    this.top = world.entries.get('.').identity;
    this.mounts = world.mounts;
    /** The entries of the start whose paths have led to the same file or folder ever since. */
    this.steady = new Map(world.entries);
    this.haveMountsChanged = false;
    this.note(world);
  }

  note({ entries, mounts }) {
    for (const entry of entries.values()) {
      addTo(this.#states, entry.identity, entry);
      for (const [name, child] of entry.children ?? []) {
        addTo(this.#children, `${entry.identity}/${name}`, child.identity);
      }
    }
    for (const [path, { identity }] of this.steady) {
      if (entries.get(path)?.identity !== identity || !this.steady.has(dirname(path))) this.steady.delete(path);
    }
    this.haveMountsChanged ||= String(mounts) !== String(this.mounts);
  }

  statesOf(identity) {
    return [...(this.#states.get(identity) ?? [])];
  }

  /** The identities that have had this name in any of these folders. */
  holdersOf(folders, name) {
    return [...new Set(folders.flatMap((folder) => [...(this.#children.get(`${folder}/${name}`) ?? [])]))];
  }

  /** The files and links that are new, or whose inodes have changed. */
  touchedFiles() {
    const isTouched = ({ path, type, changedAt }) => type !== 'folder' && this.start.get(path)?.changedAt !== changedAt;
    return [...this.#states.keys()].filter((identity) => this.statesOf(identity).some(isTouched));
  }

  /** Whether a run has cause to stop. */
  haveSourcesChanged() {
    const { steady } = this;
    return this.haveMountsChanged || [...this.reach.roots, ...this.mounts].some((path) => !steady.has(path));
  }

  /** Whether the walk surely has more to store from a mount. Above level 0, only folders are sure to be stored. */
  awaits(point, passed, level) {
    const isDue = ({ path, type }) => this.reach.has(path) && !passed.has(path) && (level === 0 || type === 'folder');
    return [...this.steady.values()].some((entry) => isWithin(entry.path, point) && isDue(entry));
  }
}
