// A later volume must never overwrite an earlier one of the same archive.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { appendToArchive, createArchive } from 'tapewire';
import { namesIn, restoredTree } from '../../support/archives.js';
import { recordCountsOn } from '../../support/images.js';
import { serveInProcess } from '../../support/in-process.js';
import { describeTree, plainTree } from '../../support/trees.js';
import { volumeNames } from '../../support/volumes.js';

const STILL_IN_USE = { message: /still holds volume 1 of this archive/ };
const cwd = plainTree(1);
const SMALL_VOLUMES = { cwd, volumeSize: 150_000 };
const TWO_VOLUMES = { cwd, volumeSize: 250_000 };

async function drive(t, options) {
  const { urls, token, image } = await serveInProcess(t, options);
  return { rewinding: `${urls.tcp}/dev/rmt0`, staying: `${urls.tcp}/dev/nrmt0`, token, image: image() };
}

test.serial('a tape that was not changed is not overwritten', async (t) => {
  const { rewinding, token, image } = await drive(t, { capacity: 100 << 10 });
  let firstVolume;
  const nextVolume = () => {
    firstVolume ??= readFileSync(image);
    return rewinding;
  };
  await t.throwsAsync(createArchive(rewinding, ['.'], { cwd, token, nextVolume }), STILL_IN_USE);
  t.deepEqual(readFileSync(image), firstVolume);
});

test.serial('a file is recognised under another name', async (t) => {
  const [file] = volumeNames();
  const sameFile = file.replace('/v1', '/./v1');
  await t.throwsAsync(createArchive(file, ['.'], { ...SMALL_VOLUMES, volumes: [sameFile] }), STILL_IN_USE);
});

test.serial("a tape is recognised under its drive's other name", async (t) => {
  const { rewinding, staying, token } = await drive(t);
  await t.throwsAsync(createArchive(rewinding, ['.'], { ...SMALL_VOLUMES, token, volumes: [staying] }), STILL_IN_USE);
});

test.serial('a volume is recognised further along a tape', async (t) => {
  const { rewinding, staying, token } = await drive(t);
  const options = { ...SMALL_VOLUMES, token };
  await createArchive(staying, ['empty'], options);
  await t.throwsAsync(createArchive(rewinding, ['.'], { ...options, volumes: [rewinding] }), STILL_IN_USE);
  t.deepEqual(await namesIn(rewinding, options), ['empty']);
});

test.serial('a file is recognised after an append', async (t) => {
  const [file] = volumeNames();
  await createArchive(file, ['docs'], SMALL_VOLUMES);
  await t.throwsAsync(appendToArchive(file, ['big.bin'], { ...SMALL_VOLUMES, volumes: [file] }), STILL_IN_USE);
  t.true((await namesIn(file)).includes('docs/file 1'));
});

test.serial('a tape is recognised after an append', async (t) => {
  const { rewinding, token } = await drive(t);
  const options = { ...SMALL_VOLUMES, token };
  await createArchive(rewinding, ['docs'], options);
  await t.throwsAsync(appendToArchive(rewinding, ['big.bin'], { ...options, volumes: [rewinding] }), STILL_IN_USE);
});

test.serial("an earlier run's equal volume may be overwritten", async (t) => {
  const [a, b] = volumeNames();
  await createArchive(a, ['.'], { ...TWO_VOLUMES, volumes: [b] });
  await createArchive(b, ['.'], { ...TWO_VOLUMES, volumes: [a] });
  t.deepEqual(await restoredTree(b, { volumes: [a] }), describeTree(cwd));
});

test.serial('volumes may follow each other on one tape', async (t) => {
  const { staying, token, image } = await drive(t);
  await createArchive(staying, ['.'], { ...TWO_VOLUMES, token, volumes: [staying] });
  t.is(recordCountsOn(image).filter((count) => count > 0).length, 2);
});
