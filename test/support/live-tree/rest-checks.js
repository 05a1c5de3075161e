// Compares a restore with a tree that is at rest.
import { accessOf } from './scan.js';

function describe(entry) {
  if (!entry) return 'absent';
  if (entry.type === 'link') return `a ${entry.identity} of ${entry.uid}:${entry.gid}`;
  const what = entry.type === 'file' ? `${entry.content.split('\n', 1)[0]}, ${entry.content.length} bytes` : 'a folder';
  return `${what}, ${accessOf(entry)}`;
}

function namesOf(entry, entries) {
  const names = [...entries.values()].filter(({ inode }) => inode === entry.inode);
  return names.map(({ path }) => path).join(' = ');
}

function differenceAt(path, tree, restored, reach) {
  const expected = tree.get(path);
  const actual = restored.get(path);
  if (describe(actual) !== describe(expected) || actual.content !== expected.content) {
    let kind = reach.has(path) ? 'differs at rest' : 'folder above differs at rest';
    if (!actual) kind = 'missing at rest';
    if (!expected) kind = 'extra at rest';
    return [{ kind, text: `${path} is ${describe(actual)}; in the tree it is ${describe(expected)}` }];
  }
  if (expected.type !== 'file' || namesOf(actual, restored) === namesOf(expected, tree)) return [];
  const text = `${namesOf(actual, restored)} is one file; in the tree it is ${namesOf(expected, tree)}`;
  return [{ kind: 'hard links differ at rest', text }];
}

export const neededOf = (entries, reach) => new Map([...entries].filter(([path]) => reach.needs(path)));

export function checkEqual(tree, restored, reach) {
  const paths = new Set([...tree.keys(), ...restored.keys()]);
  return [...paths].flatMap((path) => differenceAt(path, tree, restored, reach));
}
