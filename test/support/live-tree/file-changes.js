// Changes to files and folders. Each gives `{ text }`, or nothing if the tree has nothing to play it on.
import { chmodSync, linkSync, lstatSync, renameSync, symlinkSync, unlinkSync, writeFileSync } from 'node:fs';
import { contentOf } from './contents.js';
import { isWithin } from './scan.js';
import { asideOf, MODES, VAULT } from './world.js';

const MAX_SPARE_FILES = 30;

const move = (world, from, to) => renameSync(world.at(from), world.at(to));
const isLinked = ({ links }) => links > 1;
const namesOf = (world, { inode }) => [...world.entries.values()].filter((entry) => entry.inode === inode);

/** A file of which the walk has met one name, and has yet to meet another. */
function halfPassed(world, aim) {
  const isAhead = ({ path }) => !aim.passed.has(path);
  return aim.movable('file', (file) => isLinked(file) && !isAhead(file) && namesOf(world, file).some(isAhead));
}

const swap = (type) => (world, aim) => {
  const one = aim.movable(type)?.path;
  const isApart = ({ path }) => !isWithin(path, one) && !isWithin(one, path) && aim.isOnSameMount(one, path);
  const other = one && aim.movable(type, isApart)?.path;
  if (!other) return undefined;
  move(world, one, `${one}.swap`);
  move(world, other, one);
  move(world, `${one}.swap`, other);
  return { text: `${one} and ${other}` };
};

const swapForLink = (type) => (world, aim) => {
  const path = aim.movable(
    type,
    (entry) => !world.holdsMount(entry.path) && !world.entries.has(asideOf(entry.path)),
  )?.path;
  if (!path) return undefined;
  move(world, path, asideOf(path));
  symlinkSync(world.at(type === 'folder' ? VAULT : `${VAULT}/a`), world.at(path));
  return { text: path };
};

function swapLinkBack(world, aim) {
  const canReturn = (aside) => world.entries.has(aside) && !world.mounts.includes(aside);
  const path = aim.any((entry) => entry.type === 'link' && canReturn(asideOf(entry.path)))?.path;
  if (!path) return undefined;
  unlinkSync(world.at(path));
  move(world, asideOf(path), path);
  return { text: path };
}

const replaceBy = (mode) => (world, aim) => {
  const path = aim.movable('file', (file) => (file.mode & 0o004) !== (mode & 0o004))?.path;
  if (!path) return undefined;
  world.makeFile(`${path}.new`, mode);
  move(world, `${path}.new`, path);
  return { text: path };
};

const rename = (type) => (world, aim) => {
  const from = aim.movable(type)?.path;
  const to = from && aim.freeNameFor(from);
  if (!to) return undefined;
  move(world, from, to);
  return { text: `${from} to ${to}` };
};

function addHardLink(world, aim) {
  const from = aim.movable('file')?.path;
  const to = from && aim.freeNameFor(from);
  if (!to) return undefined;
  linkSync(world.at(from), world.at(to));
  return { text: `${to} for ${from}` };
}

const remove = (test) => (world, aim) => {
  const path = aim.movable('file', test)?.path;
  if (!path) return undefined;
  unlinkSync(world.at(path));
  return { text: path };
};

/** Uses up lower numbers with spare files, and says whether it got the number. A file that is open keeps its own. */
function makeFileNumbered(world, path, number) {
  const spares = [];
  const hasNumber = () => lstatSync(world.at(path)).ino === number;
  world.makeFile(path);
  while (lstatSync(world.at(path)).ino < number && spares.length < MAX_SPARE_FILES) {
    spares.push(`${path}.spare${spares.length}`);
    move(world, path, spares.at(-1));
    world.makeFile(path);
  }
  for (const spare of spares) unlinkSync(world.at(spare));
  return hasNumber();
}

function reuseInode(world, aim) {
  const old = halfPassed(world, aim) ?? aim.movable('file', isLinked) ?? aim.movable('file');
  if (!old || world.mountOf(old.path)) return undefined;
  const first = aim.freeNameFor(old.path);
  const second = aim.freeNameFor(old.path);
  if (!first || first === second) return undefined;
  const { ino } = lstatSync(world.at(old.path));
  const names = namesOf(world, old).map(({ path }) => path);
  for (const name of names) unlinkSync(world.at(name));
  const outcome = makeFileNumbered(world, first, ino) ? 'its number' : 'another number';
  linkSync(world.at(first), world.at(second));
  return { text: `${names.join(' = ')} is deleted, and ${first} = ${second} gets ${outcome}` };
}

function rewriteFile(world, file) {
  if (!file) return undefined;
  const path = world.at(file.path);
  const lines = world.random.below(2) ? file.content.split('\n').length - 1 : world.chooseLength();
  const content = contentOf(file.identity, world.nextNumber(), lines);
  const timeNow = () => lstatSync(path, { bigint: true }).mtimeNs;
  const before = timeNow();
  // No reader could notice a change that leaves the size and the times as they were.
  do writeFileSync(path, content);
  while (timeNow() === before);
  return { text: file.path };
}

const chooseForAccess = (world, aim) => aim.any(({ type, path }) => type !== 'link' && world.reach.needs(path));

function changeMode(world, aim) {
  const { type, path } = chooseForAccess(world, aim);
  const mode = world.random.pick(MODES[type]);
  chmodSync(world.at(path), mode);
  return { text: `${path} to ${mode.toString(8)}` };
}

function changeOwner(world, aim) {
  const { path, mode } = chooseForAccess(world, aim);
  world.setAccess(path, mode);
  return { text: path };
}

export const FILE_CHANGES = {
  'swap files': swap('file'),
  'swap folders': swap('folder'),
  'swap a file for a link': swapForLink('file'),
  'swap a folder for a link': swapForLink('folder'),
  'swap a link back': swapLinkBack,
  'replace a private file': replaceBy(0o644),
  'replace a public file': replaceBy(0o600),
  'rename a file': rename('file'),
  'rename a folder': rename('folder'),
  'add a hard link': addHardLink,
  'remove a hard link': remove(isLinked),
  'remove a file': remove(),
  'reuse an inode': reuseInode,
  'rewrite a file': (world, aim) => rewriteFile(world, aim.planned('file')),
  'rewrite between two names': (world, aim) => rewriteFile(world, halfPassed(world, aim)),
  chmod: changeMode,
  chown: changeOwner,
};
