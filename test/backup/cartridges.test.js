// A cartridge has no name of its own. Here virtual tapes keep theirs secret; the guest's suite has the real driver.
import test from 'ava';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { describeChainDamage } from '../../dist/backup/catalog/damage.js';
import { rebuildCatalog } from '../../dist/backup/checking/rebuild.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { tempFolder } from '../support/folders.js';
import { withClock, World } from '../support/mishaps/world.js';

const HOUR = 3_600_000;

async function shelf() {
  const world = new World({ root: tempFolder(), blockingFactor: 20, format: 'pax', capacity: 1 << 20, nameless: true });
  await world.prepare();
  writeFileSync(world.plan.files[0], 'content');
  let hours = 0;
  const backUp = async (level, flags = {}) => {
    hours++;
    const options = { ...world.context, level, ...flags };
    const { run } = await withClock(hours * HOUR, () => runBackup(world.plan, options));
    return run;
  };
  const loadBlank = async () => world.load(await world.newTape());
  const fromStart = (write) =>
    world.withDrive(async (device) => {
      await device.operate('rewind');
      await device.operate('erase');
      await write(device);
    });
  const damageByRun = () => {
    const catalog = new Catalog(world.plan.catalog);
    return catalog.runs.map((run) => describeChainDamage(run, catalog));
  };
  return { world, backUp, loadBlank, fromStart, damageByRun };
}

const SAME_STARTS = {
  'a filemark': (device) => device.operate('weof'),
  'the same record': (device) => device.write(Buffer.alloc(80, 'VOL1')),
};

for (const [what, write] of Object.entries(SAME_STARTS)) {
  test.serial(`two cartridges that start with ${what} are not taken for one`, async (t) => {
    const { world, backUp, loadBlank, fromStart, damageByRun } = await shelf();
    for (const overwrite of [false, false, true]) {
      await loadBlank();
      await fromStart(write);
      await backUp(0, { overwrite });
    }
    t.deepEqual(damageByRun(), [undefined, undefined, undefined]);
    rmSync(world.plan.catalog, { recursive: true });
    world.unscanned = ['t1', 't2'];
    const { added } = await rebuildCatalog(world.plan, world.context);
    t.is(added.length, 3);
  });
}

for (const [what, write] of Object.entries({ ...SAME_STARTS, nothing: (device) => device.operate('erase') })) {
  test.serial(`a level 1 stores everything on a cartridge that is left with ${what}`, async (t) => {
    const { backUp, fromStart } = await shelf();
    await fromStart(write);
    await backUp(0);
    t.like(await backUp(1), { level: 1 });
    await fromStart(write);
    t.like(await backUp(1), { level: 0 });
  });
}

test.serial('a level builds on a new cartridge when it is told so, and then without being told', async (t) => {
  const { backUp, loadBlank } = await shelf();
  await backUp(0);
  await loadBlank();
  t.like(await backUp(1, { newTape: true }), { level: 1 });
  t.like(await backUp(1), { level: 1 });
});

test.serial('a level goes on from a full cartridge to a blank one', async (t) => {
  const { world, backUp } = await shelf();
  await backUp(0);
  writeFileSync(world.plan.files[0], Buffer.alloc(3 << 19, 'x'));
  t.like(await backUp(1), { level: 1 });
  t.not(world.mounted, 'tape0');
});

test.serial("a cartridge that format 1 named after another program's data is still known", async (t) => {
  const { world, backUp, loadBlank, fromStart, damageByRun } = await shelf();
  for (const tape of ['first', 'second']) {
    await loadBlank();
    await fromStart(SAME_STARTS['a filemark']);
    writeFileSync(world.plan.files[0], tape);
    await backUp(0);
  }
  for (const { id, archives } of new Catalog(world.plan.catalog).runs) {
    const path = join(world.plan.catalog, id, 'run.json');
    const name = archives[0].volumes[0].tape;
    const withoutIds = readFileSync(path, 'utf8').replace(/"tapeId": "\w+",/g, '');
    writeFileSync(path, withoutIds.replaceAll(name, 'tape-with-empty-first-file'));
  }
  t.like(await backUp(1), { level: 1 });
  await backUp(0, { overwrite: true });
  t.deepEqual(damageByRun(), [undefined, undefined]);
});

test.serial('blank cartridges, and one that is given twice, do not end a rebuild', async (t) => {
  const { world, backUp, loadBlank } = await shelf();
  await backUp(0);
  await loadBlank();
  await backUp(0);
  rmSync(world.plan.catalog, { recursive: true });
  world.unscanned = ['tape0', await world.newTape(), await world.newTape(), 't1'];
  const { added } = await rebuildCatalog(world.plan, world.context);
  t.is(added.length, 2);
});

test.serial('a rebuild ends when its command changes nothing', async (t) => {
  const { world, backUp, loadBlank } = await shelf();
  const rebuild = () => rebuildCatalog(world.plan, { ...world.context, changeTape: async () => true });
  await backUp(0);
  t.deepEqual((await rebuild()).losses, []);
  await loadBlank();
  t.regex((await rebuild()).losses.join(), /100 tapes in a row held no backup/);
});
