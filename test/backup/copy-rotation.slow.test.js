import { writeFileSync } from 'node:fs';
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

test('a copy keeps what a plan without keep has lost with its tape', async (t) => {
  const site = await copySite([...OFFSITE, 'keep = { last = 1 }'], {
    ...blank('M1', 'M2'),
    ...tapesOf('OFF', 8, 400_000),
  });
  const { id } = await site.backUp();
  const tree = describeTree(site.source);
  await site.lose('M1');
  await site.forget({ tape: 'M1' });
  addFile(site, 'more', 1);
  t.notDeepEqual(await rotate(site), []);
  await assertRestores(t, site, id, tree);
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
