// Runs in the guest: backups on a cartridge, which has no name of its own, by way of its rewinding device.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { runBackup } from '../../dist/backup/backup.js';
import { Catalog } from '../../dist/backup/catalog.js';
import { rebuildCatalog } from '../../dist/backup/rebuild.js';
import { planRestore } from '../../dist/backup/restore-steps.js';
import { runRestore } from '../../dist/backup/restore.js';
import { tempFolder } from '../support/folders.js';
import { describeTree, plainTree } from '../support/trees.js';

export async function backupSuite() {
  execFileSync('new-tape');
  const folders = [plainTree(1), plainTree(2)];
  const plan = {
    name: 'real',
    tape: '/dev/st0',
    blockingFactor: 128,
    format: 'pax',
    folders,
    files: [],
    exclude: [],
    verify: true,
    catalog: tempFolder(),
  };
  const context = { changeTape: async () => false };
  for (const level of [0, 1]) {
    writeFileSync(`${folders[1]}/empty`, `level ${level}`);
    await runBackup(plan, { ...context, level });
  }
  const { runs } = new Catalog(plan.catalog);
  const places = runs.flatMap(({ archives }) => archives.flatMap(({ volumes }) => volumes));
  assert.match(places[0].tape, /^real-\d{8}-\d{6}-1\.1$/);
  assert.deepEqual(
    places,
    [0, 1, 2, 3].map((file) => ({ tape: places[0].tape, file })),
  );
  rmSync(plan.catalog, { recursive: true });
  await rebuildCatalog(plan, context);
  assert.deepEqual(new Catalog(plan.catalog).runs, runs);
  const to = tempFolder();
  await runRestore(plan.tape, planRestore(new Catalog(plan.catalog), undefined, []), { ...context, to });
  for (const folder of folders) assert.deepEqual(describeTree(to + folder), describeTree(folder));
}
