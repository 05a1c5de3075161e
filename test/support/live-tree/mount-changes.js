// Changes to mounts. They give what those of file-changes.js give, and in `lost` the point of a mount that has gone.
import { bind, mountTmpfs, unmountLazily } from './mounts.js';

function mountFilledTmpfs(world, { path }) {
  mountTmpfs(world.at(path));
  world.fill(path, 1);
}

/** The source is new, and has no other name in the plan. */
function mountSpare(world, { path, type }) {
  const source = `spare/${world.nextNumber()}`;
  if (type === 'folder') world.makeFolder(source, 1);
  else world.makeFile(source);
  bind(world.at(source), world.at(path));
}

/** No mount hides another. */
const cover = (type, mountOn) => (world, aim) => {
  const isFree = (path) => path !== '.' && world.reach.needs(path) && !world.holdsMount(path);
  const entry = aim.any((other) => other.type === type && isFree(other.path));
  if (!entry) return undefined;
  mountOn(world, entry);
  return { text: entry.path };
};

function unmount(world, aim) {
  const path = aim.any((entry) => world.mounts.includes(entry.path))?.path;
  if (!path) return undefined;
  unmountLazily(world.at(path));
  return { text: path, lost: path };
}

function mountAnew(world, aim) {
  const change = unmount(world, aim);
  if (!change) return undefined;
  const entry = world.entries.get(change.lost);
  const mountOn = entry.type === 'folder' ? world.random.pick([mountFilledTmpfs, mountSpare]) : mountSpare;
  mountOn(world, entry);
  return change;
}

export const NEW_MOUNTS = {
  'mount a tmpfs': cover('folder', mountFilledTmpfs),
  'bind over a folder': cover('folder', mountSpare),
  'bind over a file': cover('file', mountSpare),
};

export const MOUNT_CHANGES = { ...NEW_MOUNTS, unmount, 'mount anew': mountAnew };
