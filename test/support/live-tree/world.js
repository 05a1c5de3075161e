// One seed's tree, on an ext4 of its own, which gives a new file the lowest free inode number.
import { chmodSync, chownSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { contentOf, fileIdentity, OUTSIDE } from './contents.js';
import { mountNewExt4, mountPointsBelow, mountTmpfs, unmountLazily } from './mounts.js';
import { choosePlan, matchesOf, planText, Reach } from './plans.js';
import { isWithin, scan } from './scan.js';

// All folders use the same few names, so a path that goes astray still finds a file.
export const FILE_NAMES = ['a', 'g', 'n', 'z'];
export const FOLDER_NAMES = ['d', 'k', 'r'];
/** The private place outside the plan. */
export const VAULT = 'vault';
export const MODES = { file: [0o600, 0o640, 0o644, 0o666, 0o755], folder: [0o700, 0o750, 0o755, 0o777] };
export const OWNERS = [0, 1234, 2345];

/** Where a file or folder waits while a link has its name. */
export const asideOf = (path) => `${path}~`;

export class World {
  serial = 0;

  /** `place` is an empty folder. It gets a tmpfs for the disk's image, the plan, the tape and the restores. */
  constructor(place, random) {
    this.place = place;
    this.random = random;
    this.top = join(place, 'disk');
    this.planFile = join(place, 'plan.toml');
    this.tape = join(place, 't.tap');
    this.plan = choosePlan(random);
    mountTmpfs(place);
    mkdirSync(this.top);
    mountNewExt4(join(place, 'disk.img'), this.top);
    writeFileSync(this.planFile, planText(this.plan, this.top));
    this.makeVault(VAULT, 2);
    mkdirSync(this.at('spare'));
    this.mendRoots();
  }

  close() {
    unmountLazily(this.place);
  }

  at(path) {
    return join(this.top, path);
  }

  /** Brings `entries`, `reach` and `mounts` up to date. */
  look() {
    this.entries = scan(this.top, this.entries);
    this.reach = new Reach(this.plan, this.entries);
    this.mounts = mountPointsBelow(this.top);
  }

  mountOf(path) {
    return this.mounts.filter((point) => isWithin(path, point)).sort((a, b) => b.length - a.length)[0];
  }

  holdsMount(path) {
    return this.mounts.some((point) => isWithin(point, path));
  }

  nextNumber() {
    this.serial++;
    return this.serial;
  }

  setAccess(path, mode) {
    chownSync(this.at(path), this.random.pick(OWNERS), this.random.pick(OWNERS));
    chmodSync(this.at(path), mode);
  }

  /** Few lengths, so that files often have the same size. The longest fills more than a record. */
  chooseLength() {
    return this.random.below(30) === 0 ? 2500 : this.random.pick([1, 20, 20, 40]);
  }

  makeFile(path, mode = this.random.pick(MODES.file)) {
    const identity = fileIdentity(this.nextNumber(), isWithin(path, VAULT));
    writeFileSync(this.at(path), contentOf(identity, 0, this.chooseLength()), { flag: 'wx' });
    this.setAccess(path, mode);
  }

  makeFolder(path, depth) {
    mkdirSync(this.at(path));
    this.fill(path, depth);
  }

  /** Gives an empty folder its access, some files, and folders down to `depth`. */
  fill(path, depth) {
    const { random } = this;
    this.setAccess(path, random.pick(MODES.folder));
    for (const name of FILE_NAMES) if (random.below(3) > 0) this.makeFile(join(path, name));
    if (random.below(5) === 0) symlinkSync(random.pick(FILE_NAMES), this.at(join(path, 'link')));
    if (depth === 0) return;
    for (const name of FOLDER_NAMES) if (random.below(3) > 0) this.makeFolder(join(path, name), depth - 1);
  }

  makeVault(path, depth) {
    mkdirSync(this.at(path), { mode: 0o700 });
    for (const name of [...FILE_NAMES, OUTSIDE]) this.makeFile(join(path, name), 0o644);
    if (depth > 1) for (const name of FOLDER_NAMES) this.makeVault(join(path, name), depth - 1);
  }

  /** Sees to it that each entry of the plan stands for something. */
  mendRoots() {
    const { folders, files } = this.plan;
    this.look();
    for (const pattern of [...folders.toSorted(), ...files]) {
      const isFolder = folders.includes(pattern);
      if (matchesOf(pattern, isFolder, this.entries).length > 0) continue;
      const names = isFolder ? ['ann', 'bob', 'eve'] : ['one', 'two'];
      for (const path of new Set(names.map((name) => pattern.replace('*', name)))) this.putBack(path, isFolder);
      this.look();
    }
  }

  putBack(path, isFolder) {
    this.makeWayTo(path);
    rmSync(this.at(path), { force: true });
    const aside = this.entries.get(asideOf(path));
    if (aside?.type === (isFolder ? 'folder' : 'file') && !this.mounts.includes(aside.path)) {
      renameSync(this.at(aside.path), this.at(path));
    } else if (isFolder) this.makeFolder(path, this.plan.folders.length === 1 && !path.includes('/') ? 2 : 1);
    else this.makeFile(path);
  }

  makeWayTo(path) {
    const folder = dirname(path);
    if (folder === '.') return;
    this.makeWayTo(folder);
    if (mkdirSync(this.at(folder), { recursive: true })) this.setAccess(folder, this.random.pick(MODES.folder));
  }
}
