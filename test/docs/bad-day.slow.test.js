// The recipes of docs/bad-day.md. test/backup/stock-restore.test.js runs the one that needs no Tapewire.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { contentOf, flipBit } from '../support/backup-site.js';
import { blocksOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { describeTree } from '../support/trees.js';
import { machineWithVault } from '../support/vault.js';

const test = testWith('sshd', 'ssh');
const PLAN = '/etc/tapewire/backup.toml';
const [LOST_CATALOG, LOST_SERVER, DAMAGED_TAPE] = blocksOf('docs/bad-day.md', 'sh');

/** A level 0 and a level 1 on two tapes. The report has another content in each. */
async function backedUpMachine(t) {
  const machine = await machineWithVault(t);
  await machine.onVault('tape create mon tue');
  await machine.paste(`printf 'name = "web1"\\ntape = "vault:/dev/nst0"\\nfolders = ["/home"]\\n' >${PLAN}`);
  const report = `${machine.root}/home/report`;
  for (const day of ['mon', 'tue']) {
    writeFileSync(report, contentOf(day));
    await machine.onVault(`tape load ${day}`);
    await machine.paste(`tapewire backup --plan ${PLAN}`);
  }
  const restored = `${machine.root}/mnt/new${machine.root}/home`;
  return { ...machine, restored, original: describeTree(`${machine.root}/home`) };
}

test('with the catalog and the plan lost, the recipe restores the latest backup', async (t) => {
  const { paste, restored, original } = await backedUpMachine(t);
  await paste(`rm -r .local ${PLAN}`);
  await paste(LOST_CATALOG);
  t.deepEqual(describeTree(restored), original);
});

test("the first word of a label is the plan's name", async (t) => {
  const { paste } = await backedUpMachine(t);
  t.regex(await paste('tapewire tape map vault:/dev/nst0'), /\Wweb1 \d{8}T\S+ L1 1\/1/);
});

test('with the server gone, the recipe restores from a copy of its tapes', async (t) => {
  const { paste, data, restored, original } = await backedUpMachine(t);
  await paste(`mkdir -p /mnt/old/var/lib; mv ${data} /mnt/old/var/lib/tapewire`);
  await paste(LOST_SERVER);
  t.deepEqual(describeTree(restored), original);
  t.regex(await paste(`cat ${PLAN}`), /^tape = "vault:/m);
});

test('with a damaged tape, the recipe restores the other files, and the printed command an older copy', async (t) => {
  const { paste, attempt, image, restored, original } = await backedUpMachine(t);
  flipBit(image('tue'), 'content of tue');
  const [verifying, restoring] = DAMAGED_TAPE.trim().split('\n');

  const verified = await attempt(verifying);
  t.is(verified.status, 2);
  t.regex(verified.stdout, /^DAMAGED: \S+\/report in backup/m);

  const { status, stderr } = await attempt(restoring);
  t.is(status, 2);
  t.false(existsSync(`${restored}/report`));
  t.is(Object.keys(describeTree(restored)).length, Object.keys(original).length - 1);

  const [, id] = /to restore it: tapewire restore --at (\S+)/.exec(stderr);
  await paste(`tapewire restore --plan ${PLAN} --at ${id} --to /mnt/new '*/report'`);
  t.is(readFileSync(`${restored}/report`, 'utf8'), contentOf('mon'));
});
