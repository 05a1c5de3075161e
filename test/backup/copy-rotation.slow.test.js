import { readFileSync, renameSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { listBackups } from 'tapewire/backup';
import { copySite, OFFSITE } from '../support/copy-site.js';
import { seeded } from '../support/random.js';
import { describeTree } from '../support/trees.js';
import { tempFolder } from '../support/programs.js';

const blank = (...names) => Object.fromEntries(names.map((name) => [name, undefined]));
const tapesOf = (prefix, count, capacity) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}${index + 1}`, capacity]));

async function keptInCopy({ cwd }, id) {
  const listed = await listBackups(join(cwd, 'tapewire/backup.toml'));
  return listed.find((backup) => backup.id === id)?.copies.find(({ name }) => name === 'offsite')?.keptBecause;
}

function addFile({ source }, name, bytes) {
  writeFileSync(join(source, name), seeded(name).bytes(bytes));
}

/** Makes enough full backups that the copy recycles all that it may. */
async function rotate(site) {
  for (let count = 0; count < 5; count++) await site.backUp({ level: 0 });
  return site.notices.filter((text) => text.startsWith('recycling the tape OFF'));
}

async function assertRestores(t, site, id, tree) {
  const to = tempFolder();
  await site.ok(`restore --at ${id} --to ${to}`);
  t.deepEqual(describeTree(to + site.source), tree);
}

test('a copy that steps in for a lost level 1 keeps the level 0 under it too', async (t) => {
  const tapes = { ...tapesOf('M', 30, 400_000), ...tapesOf('OFF', 10, 400_000) };
  const site = await copySite(['keep = { last = 10 }', ...OFFSITE, 'keep = { last = 1 }'], tapes);
  await site.backUp();
  addFile(site, 'more', 700_000);
  const { id, tapes: used } = await site.backUp({ level: 1 });
  const tree = describeTree(site.source);
  await site.lose(used[1]);
  await site.forget({ tape: used[1] });
  addFile(site, 'more', 1);
  t.notDeepEqual(await rotate(site), []);
  await assertRestores(t, site, id, tree);
});

const AFTER_A_LOSS = {
  'it is forgotten': (site) => site.forget({ tape: 'M1' }),
  'nobody has noticed': () => undefined,
  async 'the catalog is rebuilt without it'(site) {
    site.loseCatalog();
    await site.ok('restore --rebuild-catalog');
  },
};

for (const [name, afterLoss] of Object.entries(AFTER_A_LOSS)) {
  test(`a copy keeps what a plan without keep has lost with its tape, when ${name}`, async (t) => {
    const site = await copySite([...OFFSITE, 'keep = { last = 1 }'], {
      ...blank('M1', 'M2'),
      ...tapesOf('OFF', 8, 400_000),
    });
    const { id } = await site.backUp();
    const tree = describeTree(site.source);
    await site.lose('M1');
    await afterLoss(site);
    addFile(site, 'more', 1);
    t.notDeepEqual(await rotate(site), []);
    t.deepEqual(await keptInCopy(site, id), ['the plan keeps it, and its own tapes lack it']);
    await assertRestores(t, site, id, tree);
  });
}

test('forget --tape takes a lost tape before a later one that has its name', async (t) => {
  const site = await copySite([]);
  const old = await site.backUp();
  await site.lose('M1');
  await site.ok('tape create M1');
  const later = await site.backUp();
  t.like(await site.forget({ tape: 'M1' }), { dropped: [old.id], hasNamesake: true });
  await site.restoreWhole(t);
  t.like(await site.forget({ tape: 'M1' }), { dropped: [later.id], hasNamesake: undefined });
});

test("a rebuild that finds the plan's own tape after all lets the copy's rules apply again", async (t) => {
  const site = await copySite([...OFFSITE, 'keep = { last = 1 }']);
  const { id } = await site.backUp();
  await site.backUp({ level: 0 });
  await site.ok('tape unload');
  renameSync(site.image('M1'), join(site.cwd, 'away'));
  site.loseCatalog();
  t.like(await site.attempt('restore --rebuild-catalog'), { status: 1 });
  t.deepEqual(await keptInCopy(site, id), ['the plan keeps it, and its own tapes lack it']);
  renameSync(join(site.cwd, 'away'), site.image('M1'));
  await site.ok('tape load M1');
  await site.ok('restore --rebuild-catalog');
  // Only a plan that does not rotate can overwrite.
  const plan = join(site.cwd, 'tapewire/backup.toml');
  writeFileSync(plan, readFileSync(plan, 'utf8').replace('tapes = "M*"', ''));
  await site.backUp({ level: 0, overwrite: true });
  t.deepEqual(await keptInCopy(site, id), []);
});

const BEHIND_ITS_BACK = {
  deleted: (site) => site.lose('OFF1'),
  'cut short': (site) => truncateSync(site.image('OFF1'), 100_000),
};

for (const [scope, mishap] of [
  [{}, 'deleted'],
  [{ tape: 'M1' }, 'deleted'],
  [{ tape: 'M1' }, 'cut short'],
  [{ export: true }, 'cut short'],
]) {
  test(`copy ${JSON.stringify(scope)} writes again what was on a tape that is ${mishap}`, async (t) => {
    const site = await copySite();
    const { id } = await site.backUp();
    const tree = describeTree(site.source);
    addFile(site, 'big', 1);
    await site.backUp({ level: 0 });
    await BEHIND_ITS_BACK[mishap](site);
    t.is((await site.copy(scope)).length, 2);
    t.deepEqual(await site.copy(), []);
    await site.lose('M1');
    await assertRestores(t, site, id, tree);
    await site.restoreWhole(t);
  });
}

test('a tape that the drive cannot read is not exported', async (t) => {
  const site = await copySite();
  await site.backUp();
  await site.ok('mt -f /dev/nrmt1 setblk 1000');
  await t.throwsAsync(site.copy({ export: true }), { message: /cannot be checked: the drive's block size/ });
  await site.ok('mt -f /dev/nrmt1 setblk 0');
  t.regex(await site.ok('copy --export'), /take the tape OFF1 off site/);
});

test('a migration into a pool that is too small fails, and recycles nothing of the old tape', async (t) => {
  const site = await copySite([...OFFSITE, 'keep = { last = 1 }'], { ...blank('M1'), ...tapesOf('OFF', 4, 400_000) });
  for (let count = 0; count < 3; count++) await site.backUp({ level: 0 });
  const before = await site.copies();
  await t.throwsAsync(site.copy({ tape: 'M1' }), { message: /no tape is to be had/ });
  t.deepEqual(await site.copies(), before);
});

test('a set that is off site does not expire before a later one has left', async (t) => {
  const site = await copySite([...OFFSITE, 'keep = { last = 1 }'], blank('M1', 'OFF1', 'OFF2', 'OFF3', 'OFF4'));
  const { id } = await site.backUp();
  await site.copy({ export: true });
  await site.backUp({ level: 0 });
  t.deepEqual(await keptInCopy(site, id), ['the last to be exported']);
  await site.copy({ export: true });
  t.deepEqual(await keptInCopy(site, id), []);
});

test('what an interrupted set has left on a tape does not keep that tape from being recycled', async (t) => {
  const site = await copySite([...OFFSITE, 'keep = { last = 1 }']);
  addFile(site, 'big', 12_000_000);
  await site.backUp();
  const stop = new AbortController();
  const onProgress = ({ bytes }) => bytes > 2_000_000 && stop.abort();
  await t.throwsAsync(site.copy({ freshTape: true, signal: stop.signal, onProgress }), { code: 'ABORT_ERR' });
  await site.verify({ copy: 'offsite' });
  addFile(site, 'big', 1);
  for (let count = 0; count < 3; count++) {
    await site.copy({ export: true });
    await site.backUp({ level: 0 });
  }
  t.deepEqual((await site.copies()).at(-1), ['main M1', 'offsite OFF2']);
});
