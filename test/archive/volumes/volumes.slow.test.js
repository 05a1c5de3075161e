import test from 'ava';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { appendToArchive, createArchive, extractArchive, listArchive } from 'tapewire';
import { restoredTree } from '../../support/archives.js';
import { testWith } from '../../support/needs.js';
import { bash, succeed, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { describeTree, plainTree } from '../../support/trees.js';
import { volumeNames } from '../../support/volumes.js';

function mixedTree() {
  const root = tempFolder();
  const random = seeded(1);
  mkdirSync(join(root, 'd'));
  for (const [i, size] of [0, 1, 512, 3000, 0, 700, 5000].entries()) {
    writeFileSync(join(root, 'd', `f${i}`), random.bytes(size));
  }
  const fd = openSync(join(root, 'holes'), 'w');
  for (const at of [8192, 65536]) writeSync(fd, random.bytes(4000), 0, 4000, at);
  closeSync(fd);
  return root;
}

const source = mixedTree();
const fileFlags = (names) => names.flatMap((name) => ['-f', name]);
const restoredSet = ([first, ...volumes]) => restoredTree(first, { volumes });

/** Returns the names of the volumes that were filled. */
async function createSet(paths, options) {
  const names = volumeNames();
  await createArchive(names[0], paths, { volumes: names.slice(1), ...options });
  return names.filter((name) => existsSync(name));
}

/** Volumes of 8 to 21 blocks, so that some end in every part of a member. Every other set has a label. */
function* volumeShapes() {
  for (let blocks = 8; blocks < 22; blocks++) yield { volumeSize: blocks * 512, label: blocks % 2 ? 'set' : undefined };
}

/** GNU tar counts the header of such a volume as part of the map, and then refuses the volume after it. */
function startsAtSparseMap(volume) {
  return readFileSync(volume)
    .toString('latin1', 5 * 512, 6 * 512)
    .startsWith('2\n8192\n');
}

for (const format of ['gnu', 'pax']) {
  testWith('tar')(`both restore our ${format} volumes, wherever they end`, async (t) => {
    for (const { volumeSize, label } of volumeShapes()) {
      const names = await createSet(['.'], { cwd: source, volumeSize, blockingFactor: 1, format, label, sparse: true });
      t.deepEqual(await restoredSet(names), describeTree(source), `ours, ${volumeSize} bytes`);
      if (format === 'pax' && names.some(startsAtSparseMap)) continue;
      const target = tempFolder();
      await succeed('tar', ['-xM', '-b1', ...fileFlags(names), '-C', target]);
      t.deepEqual(describeTree(target), describeTree(source), `GNU tar, ${volumeSize} bytes`);
    }
  });

  testWith('tar', 'tarcat')(`tarcat joins our ${format} volumes`, async (t) => {
    // The time has no fraction, so that in pax the first member needs no extended header of its own.
    const options = { cwd: source, blockingFactor: 3, format, sparse: true, mtime: 0n, xattrs: false };
    for (const { volumeSize, label } of [...volumeShapes()].slice(0, 4)) {
      const names = await createSet(['.'], { ...options, volumeSize, label: format === 'pax' ? label : undefined });
      const target = tempFolder();
      await bash(`tarcat ${names.join(' ')} | tar -x -C ${target}`);
      t.deepEqual(describeTree(target), describeTree(source), `${volumeSize} bytes`);
    }
  });

  test(`${format} volumes that an append has added to our set are read with it`, async (t) => {
    const names = await createSet(['d'], { cwd: source, volumeSize: 10240, format });
    const more = volumeNames();
    await appendToArchive(names.at(-1), ['holes'], { cwd: source, volumeSize: 20480, volumes: more });
    t.deepEqual(await restoredSet([...names, ...more]), describeTree(source));
  });

  test(`a wrong ${format} volume in the list is passed over`, async (t) => {
    const [first, second, ...others] = await createSet(['.'], { cwd: source, volumeSize: 20480, format });
    t.deepEqual(
      await restoredSet([first, ...others, first, first, first, first, second, ...others]),
      describeTree(source),
    );
  });

  testWith('tar')(`we restore GNU tar's ${format} volumes, wherever they end`, async (t) => {
    for (const { volumeSize, label } of volumeShapes()) {
      const names = volumeNames();
      const flags = ['-cMS', '-b1', `-L${volumeSize}c`, '-H', format];
      if (label) flags.push('-V', label);
      await succeed('tar', [...flags, ...fileFlags(names), '-C', source, '.']);
      t.deepEqual(await restoredSet(names), describeTree(source), `${volumeSize} bytes`);
    }
  });
}

for (const volumeSize of [2048, 2560, 3072]) {
  const smallSet = () => createSet(['d'], { cwd: source, volumeSize, blockingFactor: 1 });

  test(`volumes of ${volumeSize} bytes: a wrong one is refused by name`, async (t) => {
    const names = await smallSet();
    const otherSet = await smallSet();
    const wholeArchive = otherSet[0];
    await createArchive(wholeArchive, ['d'], { cwd: source });
    for (const wrong of [names[0], names[2], wholeArchive, otherSet[1]]) {
      const error = await t.throwsAsync(restoredSet([names[0], wrong]), { message: /this is not volume 2/ });
      t.like(error, { code: 'ERR_WRONG_VOLUME', address: wrong });
    }
  });

  test(`volumes of ${volumeSize} bytes: the right one is taken after a wrong one`, async (t) => {
    const names = await smallSet();
    const nextVolume = ({ volume, rejected }) => (rejected ? names[volume - 1] : names[0]);
    const tree = await restoredTree(names[0], { volumes: [], nextVolume });
    t.is(Object.keys(tree).length, 8);
  });

  test(`volumes of ${volumeSize} bytes: a set without its last ones is an error`, async (t) => {
    const names = await smallSet();
    await t.throwsAsync(restoredSet(names.slice(0, 2)), { code: 'ERR_NO_VOLUME' });
  });

  test(`volumes of ${volumeSize} bytes: the first does not pass for a whole archive`, async (t) => {
    const [first] = await smallSet();
    await t.throwsAsync(restoredTree(first), { code: 'ERR_TRUNCATED' });
  });
}

for (const format of ['gnu', 'pax']) {
  const secondVolume = async () => {
    const options = { cwd: plainTree(1), volumeSize: 150_000, format, label: 'set' };
    const names = await createSet(['big.bin', 'empty'], options);
    return names[1];
  };

  test(`a later ${format} volume can be listed alone`, async (t) => {
    const members = [];
    for await (const { type, name } of listArchive(await secondVolume())) members.push(`${type} ${name}`);
    t.deepEqual(members, ['label set Volume 2', 'continuation big.bin', 'file empty']);
  });

  test(`the first file of a later ${format} volume is never taken for whole`, async (t) => {
    const cwd = tempFolder();
    await t.throwsAsync(extractArchive(await secondVolume(), { cwd }), {
      message: /big.bin: it starts on an earlier volume/,
    });
    t.deepEqual(Object.keys(describeTree(cwd)), ['empty']);
  });
}
