import * as fs from 'node:fs';
import { dirname, join } from 'node:path';

function entriesOf(root) {
  const all = fs
    .readdirSync(root, { recursive: true })
    .sort()
    .map((name) => join(root, name));
  return {
    folders: all.filter((path) => fs.lstatSync(path).isDirectory()),
    files: all.filter((path) => fs.lstatSync(path).isFile()),
  };
}

export function swap(a, b) {
  fs.renameSync(a, `${a}.swap`);
  fs.renameSync(b, a);
  fs.renameSync(`${a}.swap`, b);
}

/** Neither lies within the other. */
const apart = (a, b) => !`${a}/`.startsWith(`${b}/`) && !`${b}/`.startsWith(`${a}/`);

/** A change that finds nothing suitable to work on does nothing. */
function changeOnce(root, random) {
  const { folders, files } = entriesOf(root);
  const pickIfAny = (paths) => (paths.length > 0 ? random.pick(paths) : undefined);
  const fresh = join(random.pick([root, ...folders]), `n${random.below(1e6)}`);
  const file = pickIfAny(files);
  const folder = pickIfAny(folders);
  const otherFolder = pickIfAny(folders);

  const makeFolder = (path) => {
    fs.mkdirSync(join(path, 'sub'), { recursive: true });
    fs.writeFileSync(join(path, 'sub/inner'), random.bytes(random.below(3000)));
  };
  const addFile = () => fs.writeFileSync(fresh, random.bytes(random.below(40_000)));
  const addFolder = () => makeFolder(fresh);
  const addSymlink = () => fs.symlinkSync('nowhere', fresh);
  const additions = [addFile, addFile, addFile, addFolder, addFolder, addSymlink];

  const fileChanges = [
    () => fs.appendFileSync(file, random.bytes(100)),
    () => fs.chmodSync(file, random.pick([0o600, 0o644, 0o755])),
    () => fs.rmSync(file),
    () => fs.renameSync(file, fresh),
    () => fs.linkSync(file, join(dirname(file), `link${random.below(1e6)}`)),
    () => {
      fs.rmSync(file);
      makeFolder(file);
    },
  ];

  const folderChanges = [
    () => {
      if (folders.length <= 4) return;
      fs.rmSync(folder, { recursive: true });
      if (random.below(2)) fs.writeFileSync(folder, 'was a folder');
    },
    () => {
      if (apart(folder, fresh)) fs.renameSync(folder, fresh);
    },
    () => {
      if (apart(folder, otherFolder)) swap(folder, otherFolder);
    },
  ];

  const change = random.pick([...additions, ...fileChanges, ...folderChanges]);
  if (fileChanges.includes(change) && !file) return;
  if (folderChanges.includes(change) && !folder) return;
  change();
}

/** A day's work on a tree: `count` seeded changes of every kind that an incremental backup must follow. */
export function changeTree(root, random, count) {
  for (let i = 0; i < count; i++) changeOnce(root, random);
}
