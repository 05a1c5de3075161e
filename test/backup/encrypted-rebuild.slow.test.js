import test from 'ava';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listBackups } from 'tapewire/backup';
import { changeImage, encryptedSite, encryptTo, newKey, restoreAndCompare } from '../support/encrypted-site.js';
import { unreadable, verifyAndList, WHOLE, writeRandomFiles } from '../support/encrypted-site.js';
import { filesOn } from '../support/images.js';

const REBUILD = 'restore --rebuild-catalog';
const IN_AGE_HEADER = 1024 + 60;

/** A level 0 in the tape's files 0 and 1, and no catalog. */
async function lostSite(files = 3) {
  const site = await encryptedSite();
  writeRandomFiles(site.source, files);
  await site.ok('backup');
  site.loseCatalog();
  return { ...site, rebuild: (key = site.key) => site.attempt(`${REBUILD} --key-file ${key.file}`) };
}

const flip = (record, at) => record.writeUInt8(record[at] ^ 1, at);
const dropIndex = (files) => files.splice(1, 1);

/** Returns the records of a backup in clear of the site's tree, under the label of `records`. */
async function forgeryOf(records, site) {
  const other = await encryptedSite();
  writeFileSync(other.planFile, `tape = "${other.image}"\nfolders = ["${site.source}"]\ncatalog = "${other.catalog}"`);
  await other.ok('backup');
  const [forged] = filesOn(other.image);
  records[0].copy(forged[0], 0, 0, 512);
  return forged;
}

test.serial('the key rebuilds levels from their indexes, and the next level builds on them', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  writeRandomFiles(site.source, 8);
  await site.ok('backup --level 1');
  const before = await listBackups(site.planFile);
  site.loseCatalog();
  const { status, stderr } = await site.attempt(`${REBUILD} ${site.withKey}`);
  t.is(status, 0);
  t.notRegex(stderr, /data is read|warning/);
  t.deepEqual(await listBackups(site.planFile), before);
  t.regex(await site.ok('backup --level 2'), /level 2/);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});

test.serial('without a key, a rebuild says that it needs one, whether or not the plan has encrypt-to', async (t) => {
  const site = await lostSite();
  for (const lines of [[encryptTo(site.key)], []]) {
    site.savePlan(lines);
    const { status, stderr } = await site.attempt(REBUILD);
    t.is(status, 2);
    t.regex(stderr, /a rebuild needs the private key.*--key-file/);
    t.notRegex(stderr, /damage/);
  }
});

for (const [name, change] of Object.entries({ 'its index': () => {}, 'its data alone': dropIndex })) {
  test.serial(`a wrong key is not taken for damage, and the right one then rebuilds a run from ${name}`, async (t) => {
    const site = await lostSite(12);
    changeImage(site.image, change);
    const { status, stderr } = await site.rebuild(await newKey());
    t.is(status, 2);
    t.regex(stderr, /encrypted to another key/);
    t.notRegex(stderr, /damage/);
    t.is((await site.rebuild()).status, 0);
    t.like(await restoreAndCompare(site, site.withKey), WHOLE);
    t.is((await verifyAndList(site)).status, 0);
    site.savePlan([]);
    t.regex((await site.attempt('backup')).stderr, /--stop-encrypting/);
  });
}

test.serial('a damaged age header of the index is not taken for a wrong key, and the data is read', async (t) => {
  const site = await lostSite();
  changeImage(site.image, (files) => flip(files[1][0], IN_AGE_HEADER));
  const { status, stderr } = await site.rebuild();
  t.is(status, 0);
  t.regex(stderr, /no usable index/);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});

test.serial("the index stands in for an archive's damaged age header, which is otherwise a loss", async (t) => {
  const site = await lostSite();
  changeImage(site.image, (files) => flip(files[0][0], IN_AGE_HEADER));
  await site.rebuild();
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
  site.loseCatalog();
  changeImage(site.image, dropIndex);
  const { status, stderr } = await site.rebuild();
  t.is(status, 2);
  t.regex(stderr, /its age header is damaged/);
  t.notRegex(stderr, /another key/);
});

test.serial('a rebuild from data with a bad record loses only the files near it', async (t) => {
  const site = await lostSite(30);
  changeImage(site.image, (files) => [dropIndex(files), files[0].splice(20, 1, unreadable(files[0][20]))]);
  t.is((await site.rebuild()).status, 2);
  const { status, missing, wrong } = await restoreAndCompare(site, site.withKey);
  t.deepEqual({ status, wrong }, { status: 2, wrong: [] });
  t.true(missing.length > 0 && missing.length <= 12, `${missing}`);
});

test.serial('segments behind a damaged start are not taken for files', async (t) => {
  const site = await lostSite(6);
  changeImage(site.image, (files) => [dropIndex(files), files[0][0].fill(0, 512), files[0][1].fill(0)]);
  t.not((await site.rebuild()).status, 0);
  t.deepEqual(await listBackups(site.planFile), []);
});

test.serial('a rebuild with a wrong key keeps the start of a run that the catalog has', async (t) => {
  const site = await lostSite(20);
  const undo = changeImage(site.image, (files) => [dropIndex(files), files[0].splice(20)]);
  await site.rebuild();
  const before = await listBackups(site.planFile);
  t.is(before.length, 1);
  undo();
  t.is((await site.rebuild(await newKey())).status, 2);
  t.deepEqual(await listBackups(site.planFile), before);
  t.is((await site.rebuild()).status, 0);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});

test.serial('an archive in clear cannot stand in for the base of an encrypted level', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  await site.ok('backup --level 1');
  site.loseCatalog();
  writeFileSync(join(site.source, 'a'), 'forged');
  const forged = await forgeryOf(filesOn(site.image)[0], site);
  changeImage(site.image, (files) => files.splice(0, 2, forged));
  const { status, stderr } = await site.attempt(`${REBUILD} ${site.withKey}`);
  t.is(status, 2);
  t.regex(stderr, /it was encrypted, and what is now under its label is not/);
  t.like(await restoreAndCompare(site, site.withKey), { status: 2, missing: ['a'] });
});

test.serial('a rebuild with a key names the backups that are in clear', async (t) => {
  const site = await encryptedSite();
  site.savePlan([]);
  await site.ok('backup');
  const [{ id }] = await listBackups(site.planFile);
  site.loseCatalog();
  const { status, stderr } = await site.attempt(`${REBUILD} ${site.withKey}`);
  t.is(status, 0);
  t.true(stderr.includes(`not encrypted, so the key proves nothing of them: ${id}`));
});
