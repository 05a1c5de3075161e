import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { makeNode, setExactTime, writeXattr } from '../../dist/archive/system/file-calls.js';
import { fsPath } from '../../dist/shared/text/names.js';
import { tempFolder } from './folders.js';
import { seeded } from './random.js';

const IS_ROOT = process.getuid() === 0;

const NAMES = [
  'plain',
  'with space',
  'new\nline',
  'caf\u00e9',
  '\u{1f4fc}',
  'latin\udce9',
  'latin\udce8',
  '-dash',
  'back\\slash',
  '*',
  'x'.repeat(99),
  'y'.repeat(100),
  'z'.repeat(200),
  `${'\u00fc'.repeat(70)}\udcff`,
];
const TIMES = [0n, 1n, 1_700_000_000n, -86_400n, -2_000_000_000n, 2n ** 33n + 5n];
const KINDS = ['folder', 'folder', 'file', 'file', 'file', 'sparse', 'symlink', 'hardlink', 'node'];
const FILE_SIZES = [0, 1, 511, 512, 513, 20000];
const OUTSIDE_TARGETS = ['/etc/x', '../up'];

const FULL_RANGE = {
  names: NAMES,
  linkTargets: [...NAMES, ...OUTSIDE_TARGETS],
  users: [0, 1, 3_000_000_000],
  groups: [0, 2_097_152],
  times: TIMES,
};
const USTAR_RANGE = {
  names: NAMES.slice(0, 10),
  linkTargets: OUTSIDE_TARGETS,
  users: [0, 1, 70000],
  groups: [0, 70000],
  times: TIMES.slice(0, 3),
};

function makeFile(path, random) {
  fs.writeFileSync(fsPath(path), random.bytes(random.pick(FILE_SIZES)));
}

function makeSparseFile(path, random) {
  const fd = fs.openSync(fsPath(path), 'w');
  const pieces = random.pick([0, 1, 3, 30]);
  for (let piece = 0; piece < pieces; piece++) {
    const bytes = random.bytes(random.pick(FILE_SIZES));
    fs.writeSync(fd, bytes, 0, bytes.length, piece * 65536 + random.below(9000));
  }
  const endsInHole = random.below(2) === 1;
  if (endsInHole) fs.ftruncateSync(fd, pieces * 65536 + 70001);
  fs.closeSync(fd);
}

function makeFifoOrDevice(path, random) {
  const mode = IS_ROOT ? random.pick([0o10644, 0o20600]) : 0o10644;
  makeNode(path, mode, { major: 240, minor: random.pick([3, 70000]) });
}

function addXattr(path, random) {
  const name = random.pick(['user.a', 'user.caf\u00e9']);
  writeXattr(path, name, Buffer.concat([random.bytes(40), Buffer.from('\0\n')]));
}

function setMetadata(path, random, range) {
  if (IS_ROOT) fs.lchownSync(fsPath(path), random.pick(range.users), random.pick(range.groups));
  const stats = fs.lstatSync(fsPath(path));
  const modes = stats.isDirectory() ? [0o755, 0o1777, 0o2750] : [0o644, 0o400, 0o4755];
  if (!stats.isSymbolicLink()) fs.chmodSync(fsPath(path), random.pick(modes));
  const seconds = random.pick(range.times);
  // bsdtar and GNU tar disagree on a fraction before 1970.
  const nanoseconds = seconds < 0n ? 0n : BigInt(random.below(1e9));
  setExactTime(path, seconds * 1_000_000_000n + nanoseconds);
}

/** A seeded tree of all that an archiver can get wrong. `plain` keeps to what ustar can hold. */
export function awkwardTree(seed, { plain = false, xattrs = false } = {}) {
  const random = seeded(seed);
  const root = tempFolder();
  const range = plain ? USTAR_RANGE : FULL_RANGE;
  const longestPath = plain ? root.length + 95 : 900;
  const folders = [root];
  const files = [];
  const made = [];

  const make = (kind, path) => {
    if (kind === 'folder') {
      fs.mkdirSync(fsPath(path));
      folders.push(path);
    } else if (kind === 'symlink') {
      fs.symlinkSync(fsPath(random.pick(range.linkTargets)), fsPath(path));
    } else if (kind === 'hardlink' && files.length > 0) {
      fs.linkSync(fsPath(random.pick(files)), fsPath(path));
    } else if (kind === 'node') {
      makeFifoOrDevice(path, random);
    } else {
      if (kind === 'sparse') makeSparseFile(path, random);
      else makeFile(path, random);
      if (xattrs) addXattr(path, random);
      files.push(path);
    }
  };

  for (let i = 0; i < 45; i++) {
    const suffix = i % 3 === 0 ? '' : i;
    const path = `${random.pick(folders)}/${random.pick(range.names)}${suffix}`;
    const taken = fs.lstatSync(fsPath(path), { throwIfNoEntry: false }) !== undefined;
    if (taken || Buffer.byteLength(path) > longestPath) continue;
    make(random.pick(KINDS), path);
    made.push(path);
  }
  for (const path of made) setMetadata(path, random, range);
  return root;
}

export function describeXattrs(root) {
  return execFileSync('getfattr', ['-R', '-P', '-h', '-d', '-e', 'hex', '.'], { cwd: root, encoding: 'latin1' })
    .split('\n\n')
    .sort();
}
