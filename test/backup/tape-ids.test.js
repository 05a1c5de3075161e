// Names are for people. A tape is told from its namesakes and its copies by a random id.
import test from 'ava';
import { copyFileSync, existsSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { backUp, listBackups, restore, verify } from 'tapewire/backup';
import { backupSite, flipBit } from '../support/backup-site.js';
import { filesOn } from '../support/images.js';
import { serveInProcess } from '../support/in-process.js';
import { tempFolder } from '../support/programs.js';
import { exactly } from '../support/trees.js';

const reaching = ({ urls, token }) => ({ server: urls.tcp, token });

async function changerOf(t, server) {
  const changer = await openChanger('localhost:/dev/nrmt0', reaching(server));
  t.teardown(() => changer.close());
  return changer;
}

const idOf = async (changer, tape) => (await changer.list()).find(({ name }) => name === tape).id;

/** A site with a level 0 on its tape0. */
async function siteWithBackup(t) {
  const site = await backupSite(t);
  const planFile = join(site.planFolder, 'backup.toml');
  const options = reaching(site.server);
  await backUp(planFile, options);
  const faultsFile = join(site.catalog, 'faults.json');
  const faults = () => (existsSync(faultsFile) ? JSON.parse(readFileSync(faultsFile, 'utf8')) : []);
  return { ...site, planFile, options, faults, changer: await changerOf(t, site.server) };
}

/** Loads a new tape `copy`, with the image of tape0. */
async function loadCopy({ server, changer }) {
  await changer.create('copy');
  copyFileSync(server.image(), server.image('copy'));
  await changer.load(['copy']);
}

async function restoredTree({ planFile, options, source }) {
  const to = tempFolder();
  await restore(planFile, { ...options, to });
  return exactly(to + source);
}

test.serial("a tape's id differs from its copy's, and from that of another server's tape0", async (t) => {
  const site = await siteWithBackup(t);
  const other = await siteWithBackup(t);
  await loadCopy(site);
  const ids = [await idOf(site.changer, 'tape0'), await idOf(site.changer, 'copy'), await idOf(other.changer, 'tape0')];
  for (const id of ids) t.regex(id, /^[\da-f]{24}$/);
  t.is(new Set(ids).size, 3);
});

test.serial('every label carries the id that the side file has', async (t) => {
  const { server, changer } = await siteWithBackup(t);
  const id = await idOf(changer, 'tape0');
  const linkNames = filesOn(server.image())
    .slice(0, -1)
    .map(([start]) => start.toString('latin1', 157, 257).replace(/\0+$/, ''));
  t.deepEqual(linkNames, [`tapewire tape ${id}`, `tapewire tape ${id}`]);
  t.like(JSON.parse(readFileSync(`${server.image()}.json`, 'utf8')), { id });
});

for (const [state, makeOther] of Object.entries({
  blank: serveInProcess,
  used: async (t) => (await siteWithBackup(t)).server,
})) {
  test.serial(`a verify against another server's ${state} tape0 books nothing to the real one`, async (t) => {
    const site = await siteWithBackup(t);
    const { planFile, options } = site;
    const before = await listBackups(planFile);
    await t.throwsAsync(verify(planFile, reaching(await makeOther(t))), { code: 'ERR_INCOMPLETE' });
    t.deepEqual(await listBackups(planFile), before);
    t.deepEqual(site.faults(), []);
    t.like(await backUp(planFile, { ...options, level: 1 }), { level: 1 });
  });
}

test.serial("damage on another server's tape0, which holds a copy, is booked to that tape", async (t) => {
  const site = await siteWithBackup(t);
  const other = await serveInProcess(t);
  copyFileSync(site.server.image(), other.image());
  flipBit(other.image(), 'big.bin', 100_000);
  await t.throwsAsync(verify(site.planFile, reaching(other)), { code: 'ERR_INCOMPLETE' });
  const tapeId = await idOf(await changerOf(t, other), 'tape0');
  t.deepEqual(site.faults(), [{ tape: 'tape0', tapeId, kind: 'damage' }]);
  t.like(await backUp(site.planFile, { ...site.options, level: 1 }), { level: 1, tapes: ['tape0'] });
});

test.serial('a renamed tape is read and built on, and the catalog takes its new name', async (t) => {
  const site = await siteWithBackup(t);
  const { server, changer, planFile, options } = site;
  const tapes = join(server.data, 'tapes');
  await changer.create('spare');
  await changer.load(['spare']);
  for (const file of readdirSync(tapes).filter((name) => name.startsWith('tape0.'))) {
    renameSync(join(tapes, file), join(tapes, file.replace('tape0', 'monday')));
  }
  t.is((await verify(planFile, options)).length, 1);
  t.deepEqual(await restoredTree(site), exactly(site.source));
  await changer.load(['monday']);
  t.like(await backUp(planFile, { ...options, level: 1 }), { level: 1 });
  t.like(await listBackups(planFile), [{ tapes: ['monday'] }, { tapes: ['monday'] }]);
});

test.serial('a copy serves a restore when its original is gone, but verify ends with 1', async (t) => {
  const site = await siteWithBackup(t);
  await loadCopy(site);
  await site.changer.delete('tape0');
  const { status, stderr } = await site.attempt('verify');
  t.is(status, 1, stderr);
  t.regex(stderr, /copy is not the tape tape0 that was written, but holds a copy/);
  t.deepEqual(await restoredTree(site), exactly(site.source));
});

test.serial('verify reads the original, though a copy is in the drive', async (t) => {
  const site = await siteWithBackup(t);
  await loadCopy(site);
  flipBit(site.server.image(), 'big.bin', 100_000);
  await t.throwsAsync(verify(site.planFile, site.options), { code: 'ERR_INCOMPLETE' });
  t.deepEqual(site.faults(), [{ tape: 'tape0', tapeId: await idOf(site.changer, 'tape0'), kind: 'damage' }]);
});

test.serial('damage that a restore meets on a copy is booked to the copy', async (t) => {
  const site = await siteWithBackup(t);
  await loadCopy(site);
  flipBit(site.server.image('copy'), 'big.bin', 100_000);
  await t.throwsAsync(restoredTree(site), { code: 'ERR_INCOMPLETE' });
  t.deepEqual(site.faults(), [{ tape: 'copy', tapeId: await idOf(site.changer, 'copy'), kind: 'damage' }]);
  await site.changer.load(['tape0']);
  t.like(await backUp(site.planFile, { ...site.options, level: 1 }), { level: 1 });
});
