// Runs in the guest: backups on a cartridge, which has no name of its own, by way of its rewinding device.
import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Keyring } from '../../dist/backup/keys/keyring.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { AllCopies } from '../../dist/backup/catalog/all-copies.js';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { rebuildCatalog } from '../../dist/backup/checking/rebuild.js';
import { verifyBackups } from '../../dist/backup/checking/verify.js';
import { planRestore } from '../../dist/backup/restoring/restore-plan.js';
import { runRestore } from '../../dist/backup/restoring/restore.js';
import { tempFolder } from '../support/folders.js';
import { describeTree, plainTree } from '../support/trees.js';
import { runChecks, shell } from './checks.js';

async function checkChain() {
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
  const context = { changeTape: async () => false, keyring: new Keyring(undefined) };
  for (const level of [0, 1]) {
    writeFileSync(`${folders[1]}/empty`, `level ${level}`);
    await runBackup(plan, { ...context, level });
  }
  const { runs } = new Catalog(plan.catalog);
  const places = runs.flatMap(({ archives }) => archives.flatMap(({ volumes }) => volumes));
  assert.match(places[0].tape, /^real-\d{8}-\d{6}-1\.1$/);
  assert.deepEqual(
    places.map(({ tape, file }) => [tape, file]),
    [0, 1, 3, 4].map((file) => [places[0].tape, file]),
  );
  rmSync(plan.catalog, { recursive: true });
  await rebuildCatalog(plan, context);
  assert.deepEqual(new Catalog(plan.catalog).runs, runs);
  const to = tempFolder();
  await runRestore(plan, planRestore(new AllCopies(plan.catalog), undefined, []), { ...context, to });
  for (const folder of folders) assert.deepEqual(describeTree(to + folder), describeTree(folder));
  await checkOneFileAndVerify(plan, context);
  await checkOverwrittenBase(plan, context);
}

async function checkOneFileAndVerify(plan, context) {
  const [folder] = plan.folders;
  writeFileSync(`${folder}/large`, Buffer.alloc(3 << 20, 'x'));
  writeFileSync(`${folder}/small`, 'wanted');
  await runBackup(plan, { ...context, level: 1 });
  const to = tempFolder();
  let bytesRead = 0;
  const onProgress = ({ bytes }) => {
    bytesRead = bytes;
  };
  await runRestore(plan, planRestore(new AllCopies(plan.catalog), undefined, [`${folder}/small`]), {
    ...context,
    to,
    onProgress,
  });
  assert.equal(readFileSync(`${to}${folder}/small`, 'utf8'), 'wanted');
  assert.ok(bytesRead < 1 << 20);
  const onVerifyProblem = (fault) => assert.fail(fault.reason);
  assert.equal((await verifyBackups(plan, { all: true }, { ...context, onVerifyProblem })).length, 3);
}

/** Overwritten from its start, a cartridge has lost its name too. */
async function checkOverwrittenBase(plan, context) {
  const foreign = 'tar -cf /dev/nst0 package.json';
  for (const overwrite of [`mt-gnu -f /dev/nst0 fsf 1; ${foreign}`, foreign, 'mt-gnu -f /dev/nst0 weof', 'new-tape']) {
    shell(`mt-gnu -f /dev/nst0 rewind; ${overwrite}`);
    const { run } = await runBackup(plan, { ...context, level: 1 });
    assert.equal(run.level, 0);
  }
}

await runChecks({ 'a chain of backups on one cartridge': checkChain });
