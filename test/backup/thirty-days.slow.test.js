import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Keyring } from '../../dist/backup/keys/keyring.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { AllCopies } from '../../dist/backup/catalog/all-copies.js';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { rebuildCatalog } from '../../dist/backup/checking/rebuild.js';
import { planRestore } from '../../dist/backup/restoring/restore-plan.js';
import { runRestore } from '../../dist/backup/restoring/restore.js';
import { DataFolder } from '../../dist/devices/virtual/data-folder.js';
import { createTape, loadTapes } from '../../dist/devices/virtual/tape-library.js';
import { changeTree } from '../support/changes.js';
import { tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { serve } from '../support/servers.js';
import { exactly } from '../support/trees.js';

const CANCELLED_DAYS = [3, 7, 12, 22];
/** The level for each day of the week. */
const LEVELS = [0, 1, 1, 1, 1, 2, 2];

test.serial('30 days on small tapes: every completed day restores exactly, also from a rebuilt catalog', async (t) => {
  const server = await serve(t, ['--capacity', '600K']);
  const random = seeded(30);
  const root = tempFolder();
  const data = new DataFolder(server.data);
  const folders = ['home', 'srv'].map((name) => join(root, name));
  for (const folder of folders) fs.mkdirSync(folder);
  const plan = {
    name: 'sim',
    tape: `${server.urls.tcp}/dev/nrmt0`,
    blockingFactor: 20,
    format: 'pax',
    folders,
    files: [join(root, 'single')],
    exclude: [],
    verify: true,
    catalog: tempFolder(),
  };
  const tapes = ['tape0'];
  let unscanned;
  const changeTape = async ({ action, tape }) => {
    if (action === 'write') {
      const name = `t${tapes.length}`;
      tapes.push(name);
      await createTape(data, name, { capacity: 600 << 10 });
    }
    const next = action === 'scan' ? unscanned.pop() : (tape ?? tapes.at(-1));
    if (next === undefined) return false;
    await loadTapes(data, 0, [next]);
    return true;
  };
  const context = { token: server.token, changeTape, keyring: new Keyring(undefined) };

  const days = [];
  for (let day = 0; day < 30; day++) {
    for (const folder of folders) changeTree(folder, random, day ? 5 : 30);
    fs.writeFileSync(plan.files[0], `day ${day}`);
    const level = LEVELS[day % 7];
    if (CANCELLED_DAYS.includes(day)) {
      const stop = new AbortController();
      const callback = day % 2 ? 'onProgress' : 'onArchive';
      await t.throwsAsync(runBackup(plan, { ...context, level, signal: stop.signal, [callback]: () => stop.abort() }));
    } else {
      const { run: done, severity } = await runBackup(plan, { ...context, level });
      t.is(severity, undefined);
      days.push({ at: new Date(done.time), trees: folders.map(exactly), day });
    }
  }
  t.true(tapes.length > 10);

  const { runs } = new Catalog(plan.catalog);
  t.is(runs.length, 26);
  fs.rmSync(plan.catalog, { recursive: true });
  unscanned = tapes.slice(0, -1);
  await rebuildCatalog(plan, context);
  const catalog = new Catalog(plan.catalog);
  t.deepEqual(catalog.runs, runs);
  const reused = tempFolder();
  for (const { at, trees, day } of days) {
    for (const options of [{ to: tempFolder() }, { to: reused, delete: true }]) {
      await runRestore(plan, planRestore(new AllCopies(plan.catalog), at, []), { ...context, ...options });
      t.deepEqual(
        folders.map((folder) => exactly(options.to + folder)),
        trees,
        `day ${day}`,
      );
      t.is(fs.readFileSync(options.to + plan.files[0], 'utf8'), `day ${day}`);
    }
  }
});
