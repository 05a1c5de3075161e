// A pool passes over the tapes that would fail it, with nobody there to help.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { backUp, forget, verify } from 'tapewire/backup';
import { DriveChanger } from '../../dist/archive/drive/drive-changer.js';
import { VirtualDrive } from '../../dist/devices/virtual/virtual-drive.js';
import { TapeError } from '../../dist/shared/system/errors.js';
import { flipBit } from '../support/backup-site.js';
import { serveInProcess } from '../support/in-process.js';
import { tempFolder } from '../support/programs.js';
import { rotatingSite } from '../support/rotating-site.js';
import { plainTree } from '../support/trees.js';

const PLAN = ['tapes = "P*"', 'keep = { last = 1 }'];

const faultsOf = ({ cwd }) =>
  JSON.parse(readFileSync(join(cwd, 'catalog/faults.json'), 'utf8')).map(({ tape, kind }) => `${tape} ${kind}`);

/** Makes these tapes fail every write in this process. Returns the set, which may be changed. */
function failWritesOn(t, names) {
  const failing = new Set(names);
  const { prototype } = VirtualDrive;
  const { store } = prototype;
  prototype.store = async function (records) {
    if (failing.has(await this.tapeName())) return { stored: 0, error: new TapeError('EIO', 'a medium error') };
    return store.call(this, records);
  };
  t.teardown(() => Object.assign(prototype, { store }));
  return failing;
}

/** Lets no job in this process load a tape until `count` have chosen theirs. */
function loadInStep(t, count) {
  const { prototype } = DriveChanger;
  const { load } = prototype;
  const waiting = [];
  prototype.load = async function (...parameters) {
    await new Promise((resolve) => {
      if (waiting.push(resolve) >= count) for (const release of waiting) release();
    });
    return load.apply(this, parameters);
  };
  t.teardown(() => Object.assign(prototype, { load }));
}

async function siteWithDamagedTape(t, tapes) {
  const site = await rotatingSite(PLAN, tapes);
  await site.fullDumps(1);
  flipBit(site.image('P1'), 'src/big', 50_000);
  await t.throwsAsync(verify(site.planFile, site.options), { code: 'ERR_INCOMPLETE' });
  return site;
}

test.serial('a tape on which verify has found damage is neither added to nor recycled', async (t) => {
  const site = await siteWithDamagedTape(t);
  const before = site.content('P1');
  t.deepEqual(await site.fullDumps(5), ['P2', 'P2', 'P2,P3', 'P3', 'P3,P2']);
  t.true(site.content('P1').equals(before));
  t.deepEqual(faultsOf(site), ['P1 damage']);
});

test.serial('a run that has only a damaged tape says so, and forget gives that tape back', async (t) => {
  const site = await siteWithDamagedTape(t, ['P1']);
  await t.throwsAsync(site.backUp(), { code: 'ERR_NO_TAPE' });
  t.regex(site.notices.join('\n'), /P1: damage has been found on it \(after "tapewire forget --tape"/);
  await forget(site.planFile, { tape: 'P1' });
  t.deepEqual(await site.fullDumps(1), ['P1']);
  t.is((await verify(site.planFile, site.options)).length, 1);
});

test.serial('a run whose tape fails its writes starts again on another, and later runs pass it over', async (t) => {
  const site = await rotatingSite(PLAN);
  failWritesOn(t, ['P1']);
  t.deepEqual(await site.fullDumps(3), ['P2', 'P2', 'P2,P3']);
  const failures = site.notices.filter((text) => text.includes('has failed'));
  t.is(failures.length, 1);
  t.regex(failures[0], /the tape P1 has failed \(.*\), so the backup starts again on another/);
  t.deepEqual(faultsOf(site), ['P1 write']);
  t.is((await verify(site.planFile, site.options)).length, 1);
});

test.serial('a drive that fails every write costs a run two tries, and the pool no tape', async (t) => {
  const site = await rotatingSite(PLAN);
  const failing = failWritesOn(t, ['P1', 'P2', 'P3']);
  await t.throwsAsync(site.backUp(), { code: 'EIO' });
  t.deepEqual(faultsOf(site), ['P1 write', 'P2 write']);
  failing.clear();
  t.deepEqual(await site.fullDumps(3), ['P3', 'P3', 'P3,P1']);
  t.deepEqual(faultsOf(site), ['P2 write']);
});

test.serial('an expired tape that is append-only is passed over for the next oldest', async (t) => {
  const site = await rotatingSite(PLAN);
  await site.fullDumps(6);
  const changer = await openChanger('/dev/nrmt0', site.options);
  await changer.protect('P1', { appendOnly: true });
  await changer.close();
  const before = site.content('P1');
  t.deepEqual(await site.fullDumps(1), ['P3,P2']);
  t.true(site.content('P1').equals(before));
});

test.serial('two plans that race for the same blanks on two drives each get one', async (t) => {
  const { urls, token } = await serveInProcess(t, { drives: 2 });
  const changer = await openChanger(`${urls.tcp}/dev/nrmt0`, { token });
  for (const name of ['P1', 'P2']) await changer.create(name);
  await changer.close();
  const plans = [0, 1].map((drive) => {
    const file = join(tempFolder(), 'plan.toml');
    const own = [`name = "plan${drive}"`, `tape = "${urls.tcp}/dev/nrmt${drive}"`, `folders = ["${plainTree(drive)}"]`];
    writeFileSync(file, [...own, 'catalog = "catalog"', ...PLAN].join('\n'));
    return file;
  });
  const notices = [];
  const onNotice = (text) => notices.push(text);
  loadInStep(t, plans.length);
  const runs = await Promise.all(plans.map((plan) => backUp(plan, { token, onNotice })));
  t.regex(notices.join('\n'), /the tape P1 is left alone/);
  t.deepEqual(runs.map(({ tapes }) => tapes.join()).sort(), ['P1', 'P2']);
  for (const [drive, plan] of plans.entries()) t.like(await verify(plan, { token }), [{ id: runs[drive].id }]);
});
