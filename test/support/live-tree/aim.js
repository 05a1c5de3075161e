// Chooses what a change acts on. It favours what the walk is at or about to meet, where a change is hardest to get right.
import { dirname, join } from 'node:path';
import { isWithin } from './scan.js';
import { FILE_NAMES, FOLDER_NAMES } from './world.js';

export class Aim {
  /** `point` is the path that the walk is at, and `passed` has those that it has been at. */
  constructor(world, point = '.', passed = new Set()) {
    this.world = world;
    this.point = point;
    this.passed = passed;
  }

  /** Returns undefined if nothing passes the test. */
  any(test) {
    const { world, point, passed } = this;
    const all = [...world.entries.values()].filter(test);
    const held = all.filter(({ path }) => isWithin(point, path));
    const ahead = all.filter(({ path }) => !passed.has(path));
    const near = ahead.filter(({ path }) => isWithin(path, dirname(point)));
    const groups = [all, held, ahead, near].filter((group) => group.length > 0);
    return all.length > 0 ? world.random.pick(world.random.pick(groups)) : undefined;
  }

  planned(type, test = () => true) {
    return this.any((entry) => entry.type === type && this.world.reach.has(entry.path) && test(entry));
  }

  /** The way to a plan's folder stays, since a backup rightly follows a link there. */
  movable(type, test = () => true) {
    const { reach, mounts } = this.world;
    return this.planned(type, (entry) => !reach.leadsToRoot(entry.path) && !mounts.includes(entry.path) && test(entry));
  }

  isOnSameMount(one, other) {
    return this.world.mountOf(one) === this.world.mountOf(other);
  }

  /** A name in the plan that is free, and that `path` can be moved or linked to. */
  freeNameFor(path) {
    const { random, entries } = this.world;
    const folder = this.planned(
      'folder',
      (entry) => this.isOnSameMount(entry.path, path) && !isWithin(entry.path, path),
    );
    if (!folder) return undefined;
    const name = join(folder.path, random.pick([...FILE_NAMES, ...FOLDER_NAMES]));
    return entries.has(name) ? `${name}${this.world.nextNumber()}` : name;
  }
}
