// With no on-tape-change, the drive's own changer is asked.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { namesInStack } from '../../dist/shared/device/changer.js';
import { backupSite, NO_TAPE_CHANGES, restoreAfresh, siteWithTwoTapes } from '../support/backup-site.js';
import { MARK, record } from '../support/images.js';
import { tapewireWith, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { describeTree, plainTree } from '../support/trees.js';

const stackOf = async ({ json }) => namesInStack(await json('tape list'));

/** A backup on a and b, with c and d waiting. */
async function siteWithStack(t) {
  const site = await backupSite(t);
  await site.ok('tape create a b c d --capacity 260K');
  await site.ok('tape load a b c d');
  await site.ok('backup --level 0');
  return site;
}

test.serial('a backup goes on with the stack, and a restore fetches its tapes by name', async (t) => {
  const site = await siteWithStack(t);
  const { status, tree } = await restoreAfresh(site);
  t.is(status, 0);
  t.deepEqual(describeTree(tree), describeTree(site.source));
});

for (const job of ['verify', 'restore --rebuild-catalog']) {
  test.serial(`after ${job}, the drive has its own tape and stack again, with the head behind the data`, async (t) => {
    const site = await siteWithStack(t);
    await site.ok('tape load d c b');
    if (job !== 'verify') site.loseCatalog();
    t.regex(await site.ok(job), /intact|1 backup was added/);
    t.deepEqual(await stackOf(site), ['d', 'c', 'b']);
    t.true((await site.json('mt status -f h:/dev/nrmt0')).flags.includes('EOD'));
  });
}

test.serial('a drive that was empty is empty again after a restore', async (t) => {
  const site = await siteWithStack(t);
  await site.ok('tape unload');
  t.like(await restoreAfresh(site), { status: 0 });
  t.deepEqual(await stackOf(site), []);
});

for (const [way, planLines] of Object.entries({ 'the changer': [], 'a hook': [NO_TAPE_CHANGES] })) {
  test.serial(`after a restore was killed, a backup with ${way} goes to the drive's own tape`, async (t) => {
    const site = await siteWithStack(t);
    await site.ok('tape create own');
    await site.ok('tape load own d');
    const changer = await openChanger(`${site.server.urls.tcp}/dev/nrmt0`, { token: site.server.token });
    await changer.borrow('a').finally(() => changer.close());
    const borrowed = readFileSync(site.server.image('a'));
    site.savePlan(planLines);
    t.regex((await site.attempt('backup --level 0 --overwrite')).stderr, /the tape a in the drive is borrowed/);
    t.regex(await site.ok('backup --level 0'), /on own file 0/);
    t.deepEqual(readFileSync(site.server.image('a')), borrowed);
    t.deepEqual(await stackOf(site), ['own', 'd']);
  });
}

test.serial('a rebuild names the tapes that it could not read, and does not call that a success', async (t) => {
  const site = await backupSite(t, [], { drives: 2 });
  await site.ok('backup --level 0');
  await site.ok('tape create elsewhere broken');
  for (const name of ['elsewhere', 'broken']) writeFileSync(site.server.image(name), record('data'));
  writeFileSync(`${site.server.image('broken')}.json`, '{');
  await site.ok('tape load elsewhere --drive 1');
  site.loseCatalog();
  const { status, stderr } = await site.attempt('restore --rebuild-catalog');
  t.is(status, 1);
  t.regex(stderr, /NOT read: broken, elsewhere;/);
});

test.serial('a rebuild is no success if the changer could not even list its tapes', async (t) => {
  const site = await backupSite(t, [], { drives: 2 });
  await site.ok('backup --level 0');
  writeFileSync(join(site.server.data, 'drives/1.json'), '{');
  site.loseCatalog();
  const { status, stderr } = await site.attempt('restore --rebuild-catalog');
  t.is(status, 1);
  t.regex(stderr, /could not list its tapes/);
});

test.serial('a level becomes a level 0 when the changer lacks a tape that it builds on', async (t) => {
  const site = await siteWithStack(t);
  await site.ok('tape load c d');
  t.notRegex((await site.attempt('backup --level 1')).stderr, /no longer has/);
  await site.ok('tape delete a');
  t.regex((await site.attempt('backup --level 1')).stderr, /the tape a, which the changer no longer has.*level 0/);
});

test.serial('a hook that loads a tape to be read leaves the stack waiting', async (t) => {
  const site = await siteWithTwoTapes(t);
  await site.ok('tape create c');
  await site.ok('tape load a b c');
  await site.ok('backup --level 0');
  await restoreAfresh(site);
  t.deepEqual(await stackOf(site), ['b', 'c']);
});

test.serial('without a stack, even --overwrite takes only a blank tape that is not protected', async (t) => {
  const site = await backupSite(t);
  const foreign = Buffer.concat([record('precious'), MARK]);
  await site.ok('tape create a b-used c-locked d-blank --capacity 260K');
  writeFileSync(site.server.image('b-used'), foreign);
  await site.ok('tape protect c-locked');
  await site.ok('tape load a');
  t.regex(await site.ok('backup --level 0 --overwrite'), /on a .*d-blank/);
  t.deepEqual(readFileSync(site.server.image('b-used')), foreign);
});

test.serial('a tape that the changer lacks is still asked for at the prompt', async (t) => {
  const site = await siteWithStack(t);
  await site.ok('tape delete a');
  const { status, stderr } = await restoreAfresh(site);
  t.is(status, 2);
  t.regex(stderr, /Load the tape a in/);
});

for (const line of ['backup --level 0', 'check --write localhost:/dev/nrmt0']) {
  test.serial(`"${line}" appends nothing to an LTFS volume`, async (t) => {
    const site = await backupSite(t);
    writeFileSync(site.server.image(), Buffer.concat([record('VOL1TW0001L'.padEnd(24) + 'LTFS'.padEnd(56)), MARK]));
    const { status, stderr } = await site.attempt(line);
    t.is(status, 2);
    t.regex(stderr, /an LTFS volume/);
  });
}

test.serial('a full disk on the server is named by every writer, and uses up none of the stack', async (t) => {
  const server = await serve(t, [], { fileLimit: 200_000 });
  const plan = join(tempFolder(), 'plan.toml');
  const source = plainTree(1);
  writeFileSync(plan, `tape = "h:/dev/rmt0"\nfolders = ["${source}"]\ncatalog = "catalog"`);
  const site = tapewireWith({ env: { ...server.env(), TAPEWIRE_DATA: server.data } });
  await site.ok('tape create a');
  await site.ok('tape load tape0 a');
  const tar = `-f h:/dev/rmt0 -C ${source} .`;
  for (const line of [`backup --plan ${plan} --level 0`, `tar -c ${tar}`, `tar -cM ${tar}`]) {
    const { status, stderr } = await site.attempt(line);
    t.is(status, 2);
    t.regex(stderr, /the disk under the tape/);
    await site.ok('mt -f h:/dev/rmt0 erase 0');
  }
  t.deepEqual(await stackOf(site), ['tape0', 'a']);
});
