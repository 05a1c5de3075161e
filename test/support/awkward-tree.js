import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { makeNode, setExactTime, writeXattr } from '../../dist/archive/system/file-calls.js';
import { fsPath } from '../../dist/shared/text/names.js';
import { tempFolder } from './folders.js';
import { seeded } from './random.js';

export const IS_ROOT = process.getuid() === 0;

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

/** A seeded tree of all that an archiver can get wrong. `plain` keeps to what ustar can hold. */
export function awkwardTree(seed, { plain = false, xattrs = false } = {}) {
  const random = seeded(seed);
  const root = tempFolder();
  const [folders, files, made] = [[root], [], []];
  for (let i = 0; i < 45; i++) {
    const path = `${random.pick(folders)}/${plain ? random.pick(NAMES.slice(0, 10)) : random.pick(NAMES)}${i % 3 ? i : ''}`;
    if (
      fs.lstatSync(fsPath(path), { throwIfNoEntry: false }) ||
      Buffer.byteLength(path) > (plain ? root.length + 95 : 900)
    )
      continue;
    const kind = random.pick(['folder', 'folder', 'file', 'file', 'file', 'sparse', 'symlink', 'hardlink', 'node']);
    if (kind === 'folder') fs.mkdirSync(fsPath(path));
    else if (kind === 'symlink')
      fs.symlinkSync(fsPath(random.pick(plain ? ['/etc/x', '../up'] : [...NAMES, '/etc/x', '../up'])), fsPath(path));
    else if (kind === 'hardlink' && files.length > 0) fs.linkSync(fsPath(random.pick(files)), fsPath(path));
    else if (kind === 'node')
      makeNode(path, IS_ROOT ? random.pick([0o10644, 0o20600]) : 0o10644, {
        major: 240,
        minor: random.pick([3, 70000]),
      });
    else {
      const fd = fs.openSync(fsPath(path), 'w');
      const pieces = kind === 'sparse' ? random.pick([0, 1, 3, 30]) : 1;
      for (let piece = 0; piece < pieces; piece++) {
        const bytes = random.bytes(random.pick([0, 1, 511, 512, 513, 20000]));
        fs.writeSync(fd, bytes, 0, bytes.length, kind === 'sparse' ? piece * 65536 + random.below(9000) : 0);
      }
      if (kind === 'sparse' && random.below(2)) fs.ftruncateSync(fd, pieces * 65536 + 70001);
      fs.closeSync(fd);
      files.push(path);
      if (xattrs)
        writeXattr(
          path,
          random.pick(['user.a', 'user.caf\u00e9']),
          Buffer.concat([random.bytes(40), Buffer.from('\0\n')]),
        );
    }
    if (kind === 'folder') folders.push(path);
    made.push(path);
  }
  for (const path of made) {
    if (IS_ROOT)
      fs.lchownSync(
        fsPath(path),
        random.pick([0, 1, plain ? 70000 : 3_000_000_000]),
        random.pick([0, plain ? 70000 : 2_097_152]),
      );
    const stats = fs.lstatSync(fsPath(path));
    if (!stats.isSymbolicLink())
      fs.chmodSync(fsPath(path), random.pick(stats.isDirectory() ? [0o755, 0o1777, 0o2750] : [0o644, 0o400, 0o4755]));
    const seconds = random.pick(plain ? TIMES.slice(0, 3) : TIMES);
    // bsdtar and GNU tar disagree on a fraction before 1970.
    setExactTime(path, seconds * 1_000_000_000n + (seconds < 0n ? 0n : BigInt(random.below(1e9))));
  }
  return root;
}

export function describeXattrs(root) {
  return execFileSync('getfattr', ['-R', '-P', '-h', '-d', '-e', 'hex', '.'], { cwd: root, encoding: 'latin1' })
    .split('\n\n')
    .sort();
}
