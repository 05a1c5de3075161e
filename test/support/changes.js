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
  for (const [from, to] of [
    [a, `${a}.swap`],
    [b, a],
    [`${a}.swap`, b],
  ])
    fs.renameSync(from, to);
}

/** A day's work on a tree: `count` seeded changes of every kind that an incremental backup must follow. */
export function changeTree(root, random, count) {
  for (let i = 0; i < count; i++) {
    const { folders, files } = entriesOf(root);
    const fresh = join(random.pick([root, ...folders]), `n${random.below(1e6)}`);
    const [file, folder, other] = [files, folders, folders].map((paths) => paths.length > 0 && random.pick(paths));
    const apart = (a, b) => !`${a}/`.startsWith(`${b}/`) && !`${b}/`.startsWith(`${a}/`);
    const makeFolder = (path) => {
      fs.mkdirSync(join(path, 'sub'), { recursive: true });
      fs.writeFileSync(join(path, 'sub/inner'), random.bytes(random.below(3000)));
    };
    const create = () => fs.writeFileSync(fresh, random.bytes(random.below(40_000)));
    random.pick([
      create,
      create,
      create,
      () => makeFolder(fresh),
      () => makeFolder(fresh),
      () => fs.symlinkSync('nowhere', fresh),
      () => file && fs.appendFileSync(file, random.bytes(100)),
      () => file && fs.chmodSync(file, random.pick([0o600, 0o644, 0o755])),
      () => file && fs.rmSync(file),
      () => file && fs.renameSync(file, fresh),
      () => file && fs.linkSync(file, join(dirname(file), `link${random.below(1e6)}`)),
      () => file && (fs.rmSync(file), makeFolder(file)),
      () =>
        folder &&
        folders.length > 4 &&
        (fs.rmSync(folder, { recursive: true }), random.below(2) && fs.writeFileSync(folder, 'was a folder')),
      () => folder && apart(folder, fresh) && fs.renameSync(folder, fresh),
      () => folder && apart(folder, other) && swap(folder, other),
    ])();
  }
}
