// Random trees, as plans: the same plan can be built again at the same place, for the other program.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { readXattrs, setExactTime, writeXattr } from '../../../dist/archive/system/file-calls.js';
import { describeTree } from '../trees.js';
import { seeded } from '../random.js';

export const IS_ROOT = process.getuid() === 0;
/** The files' times lie in the years before and after this one. */
export const MIDDLE_TIME = Date.UTC(2015, 5, 1) / 1000;
const YEAR = 365 * 86400;

const FILE_NAMES = [
  'a.txt',
  'B.TXT',
  'c.o',
  'notes~',
  'main.c',
  '#lock#',
  'read me',
  'é.txt',
  '.gitignore',
  'SKIP',
  'x[1]',
];
const FOLDER_NAMES = ['lib', 'Doc', 'cache', '.git', 'tmp', 'sub dir'];
const LONG_NAME = 'long-'.repeat(24);
const CACHE_TAG = 'Signature: 8a477f597d28d172789f06886806bc55\n';
const FILE_MODES = [0o644, 0o644, 0o600, 0o755, 0o444, 0o666, 0o4755, 0o2750];
const FOLDER_MODES = [0o755, 0o755, 0o700, 0o777, 0o2775, 0o1777];
const OWNERS = [0, 0, 1, 4321];

function someTime(random) {
  const seconds = MIDDLE_TIME + (random.below(10) - 5) * YEAR + 1 + random.below(YEAR - 2);
  return BigInt(seconds) * 1_000_000_000n + BigInt(random.pick([0, random.below(1e9)]));
}

function withMetadata(random, entry) {
  const isFolder = entry.kind === 'folder';
  return {
    ...entry,
    mode: random.pick(isFolder ? FOLDER_MODES : FILE_MODES),
    owner: random.pick(OWNERS),
    time: someTime(random),
    note: random.below(5) === 0,
    acl: random.below(8) === 0,
  };
}

function someFile(random, path, entries, { hardLinks }) {
  const files = entries.filter(({ kind }) => kind === 'file');
  const kind = random.pick(['file', 'file', 'file', 'file', 'file', 'symlink', 'hardlink', 'fifo', 'holes']);
  if (kind === 'hardlink' && hardLinks && files.length > 0) return { path, kind, target: random.pick(files).path };
  if (kind === 'symlink') return { path, kind, target: random.pick(['a.txt', 'lib', 'gone', 'Doc/main.c']) };
  if (kind === 'fifo' || kind === 'holes') return { path, kind };
  return { path, kind: 'file', size: random.pick([0, 1, 512, random.below(3000), random.below(30_000)]) };
}

function fill(random, folder, depth, entries, options) {
  const names = new Set(Array.from({ length: 1 + random.below(5) }, () => random.pick(FILE_NAMES)));
  if (options.longNames && random.below(6) === 0) names.add(LONG_NAME);
  for (const name of names) entries.push(withMetadata(random, someFile(random, `${folder}/${name}`, entries, options)));
  if (random.below(5) === 0) {
    const content = random.pick([CACHE_TAG, CACHE_TAG, 'no signature']);
    entries.push(withMetadata(random, { path: `${folder}/CACHEDIR.TAG`, kind: 'file', content }));
  }
  const folders = new Set(Array.from({ length: depth < 2 ? random.below(3) : 0 }, () => random.pick(FOLDER_NAMES)));
  for (const name of folders) {
    entries.push(withMetadata(random, { path: `${folder}/${name}`, kind: 'folder' }));
    if (random.below(8) > 0) fill(random, `${folder}/${name}`, depth + 1, entries, options);
  }
}

/** The entries of the folders `top` and `other`, each folder before what is in it. */
export function treePlan(random, options) {
  const entries = [];
  for (const path of ['top', 'other']) {
    entries.push(withMetadata(random, { path, kind: 'folder' }));
    fill(random, path, path === 'top' ? 0 : 2, entries, options);
  }
  return entries;
}

/**
 * A tree that has some of the same names, as other files, folders and links.
 * It has no set-id bits, which GNU tar may lose or pass on where we restore the stored mode. It has no sticky folders,
 * in which Linux may forbid GNU tar to write into an old file.
 */
export function existingFilesPlan(random, entries) {
  const existing = [{ ...withMetadata(random, { path: 'elsewhere', kind: 'folder' }), mode: 0o755 }];
  if (random.below(3) === 0) return existing;
  const isFolder = (path) => path === '.' || existing.some((entry) => entry.path === path && entry.kind === 'folder');
  const add = (entry) => {
    const placed = withMetadata(random, { size: 7, ...entry });
    existing.push({ ...placed, mode: placed.mode & 0o777 });
  };
  for (const { path, kind } of entries) {
    if (!isFolder(dirname(path)) || random.below(4) === 0) continue;
    const isSame = random.below(6) > 0;
    const isNewFolder = isSame === (kind === 'folder');
    const linkTarget = `${'../'.repeat(path.split('/').length - 1)}elsewhere`;
    if (isNewFolder) add({ path, kind: 'folder', blocksFile: !isSame });
    else add({ path, kind: random.pick(['file', 'file', 'symlink']), target: linkTarget, blocksFolder: !isSame });
    if (isNewFolder && random.below(3) === 0) add({ path: `${path}/stale`, kind: 'file' });
    if (!isNewFolder && random.below(6) === 0) add({ path: `${path}.~2~`, kind: 'file' });
  }
  return existing;
}

function make(root, { path, kind, target, size, content }) {
  const place = join(root, path);
  if (kind === 'folder') fs.mkdirSync(place);
  if (kind === 'symlink') fs.symlinkSync(target, place);
  if (kind === 'hardlink') fs.linkSync(join(root, target), place);
  if (kind === 'fifo') execFileSync('mkfifo', [place]);
  if (kind === 'file') fs.writeFileSync(place, content ?? seeded(path).bytes(size));
  if (kind !== 'holes') return;
  const fd = fs.openSync(place, 'w');
  fs.writeSync(fd, seeded(path).bytes(4096), 0, 4096, 16384);
  fs.ftruncateSync(fd, 40_000);
  fs.closeSync(fd);
}

/** Lets the user 4321 read, in the form in which Linux keeps an ACL. */
const aclWith = (rights) =>
  Buffer.from(`02000000 01000700ffffffff ${rights} 10000500ffffffff 20000000ffffffff`.replaceAll(' ', ''), 'hex');
const ACL = aclWith('02000400e1100000 04000100ffffffff');
/** Where an ACL is left out we narrow the mode, and GNU tar does not. This one gives the user and the group its mask. */
const ACL_LIKE_MODE = aclWith('02000500e1100000 04000500ffffffff');

function setMetadata(root, { path, kind, mode, owner, time, note, acl }, { attributes, storesAcls }) {
  const place = join(root, path);
  if (kind === 'hardlink') return;
  if (IS_ROOT) fs.lchownSync(place, owner, owner);
  const holdsAttributes = attributes && kind !== 'symlink' && kind !== 'fifo';
  if (holdsAttributes && note) {
    for (const key of ['user.note', 'user.other']) writeXattr(place, key, Buffer.from(path));
  }
  if (kind !== 'symlink') fs.chmodSync(place, mode);
  if (holdsAttributes && acl) {
    writeXattr(place, 'system.posix_acl_access', storesAcls ? ACL : ACL_LIKE_MODE);
    if (kind === 'folder') writeXattr(place, 'system.posix_acl_default', ACL);
  }
  setExactTime(place, time);
}

/** Replaces whatever is at `root`. */
export function build(root, entries, options) {
  fs.rmSync(root, { recursive: true, force: true });
  fs.mkdirSync(root);
  for (const entry of entries) make(root, entry);
  for (const entry of entries.toReversed()) setMetadata(root, entry, options);
  setExactTime(root, BigInt(MIDDLE_TIME) * 1_000_000_000n);
}

/** Describes a tree with its times and attributes. A time since `since` is given as "new", as it differs from run to run. */
export function describeFully(root, since, { folderTimes = true } = {}) {
  if (!fs.existsSync(root)) return 'gone';
  const found = describeTree(root, { owners: true });
  for (const name of Object.keys(found)) {
    // After a failure we keep what --recursive-unlink would have deleted.
    if (name.includes('.tapewire-')) {
      delete found[name];
      continue;
    }
    const path = join(root, Buffer.from(name, 'latin1').toString());
    const stats = fs.lstatSync(path, { bigint: true });
    const time = stats.mtimeMs >= since ? 'new' : stats.mtimeNs;
    const attributes = [...(readXattrs(path, {}) ?? [])].map(([key, value]) => `${key}=${value.toString('hex')}`);
    found[name] = [found[name], folderTimes || !stats.isDirectory() ? time : '', ...attributes].join(' ');
  }
  return found;
}
