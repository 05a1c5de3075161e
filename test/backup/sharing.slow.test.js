// Several hosts, one drive, and one token for them all.
import test from 'ava';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { openDevice } from 'tapewire';
import { backUp, listBackups } from 'tapewire/backup';
import { backupSite, restoreAfresh } from '../support/backup-site.js';
import { testAsRoot, localSite } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { start, TAPEWIRE, tapewireWith, tempFile, tempFolder } from '../support/programs.js';
import { realSshd } from '../support/servers.js';
import { exactly, plainTree } from '../support/trees.js';
import { until } from '../support/until.js';

/** Large enough to be caught in the middle. */
const largeTree = dirname(tempFile('large', Buffer.alloc(150 << 20, 'x')));

function planFor(tape, lines) {
  const file = join(tempFolder(), 'plan.toml');
  const folders = JSON.stringify([1, 2, 3].map((seed) => plainTree(seed, 30_000)));
  writeFileSync(file, [`tape = "${tape}"`, `folders = ${folders}`, 'catalog = "catalog"', ...lines].join('\n'));
  return file;
}

async function checkThreeAtOnce(t, { ok }, tape) {
  await ok(`tape create a b c -f ${tape}`);
  const plans = ['a', 'b', 'c'].map((name) => planFor(tape, [`tapes = "${name}"`]));
  await Promise.all(plans.map((plan) => ok(`backup --plan ${plan}`)));
  const reports = await Promise.all(plans.map((plan) => ok(`verify --plan ${plan}`)));
  for (const report of reports) t.regex(report, /level 0: intact\n$/);
}

test.serial('three plans that start at once take turns, each on its own tape', async (t) => {
  await checkThreeAtOnce(t, await backupSite(t), 'h:/dev/rmt0');
});

testWith('sshd', 'ssh')('they do so behind sshd too', async (t) => {
  const { server } = await backupSite(t);
  await server.stop();
  const { ssh } = await realSshd(t, { env: { TAPEWIRE_DATA: server.data } });
  await checkThreeAtOnce(t, tapewireWith({ env: { TAPEWIRE_SSH: ssh } }), 'h:/dev/rmt0');
});

test.serial('a drive that another program has open is waited for, up to the limit', async (t) => {
  const site = await backupSite(t, ['wait-for-drive = "3 seconds"']);
  const device = await openDevice(`${site.server.urls.tcp}/dev/nrmt0`, { token: site.server.token });
  const tooLate = await site.attempt('backup');
  t.is(tooLate.status, 2);
  t.regex(tooLate.stderr, /still busy after 3 s .*raise wait-for-drive/);
  site.savePlan([]);
  const waiting = site.begin('backup');
  await waiting.waitFor(/waiting up to 60 minutes for the drive/);
  await device.close();
  t.like(await waiting.done, { status: 0 });
});

test.serial('a waiting run can be interrupted', async (t) => {
  const site = await backupSite(t);
  const options = { server: site.server.urls.tcp, token: site.server.token };
  const device = await openDevice('h:/dev/nrmt0', options);
  t.teardown(() => device.close());
  const stop = new AbortController();
  const waiting = backUp(join(site.planFolder, 'backup.toml'), {
    ...options,
    signal: stop.signal,
    onNotice: () => stop.abort(),
  });
  await t.throwsAsync(waiting, { code: 'ABORT_ERR' });
});

/** To the server, a killed client looks like one whose link has dropped. */
async function killWhileWriting(site, words) {
  const { child, done } = start(TAPEWIRE, words, { env: site.env });
  await until(() => statSync(site.server.image()).size > 0);
  child.kill('SIGKILL');
  await done;
}

for (const [holder, wordsFor] of Object.entries({
  tar: () => ['tar', '-cf', 'h:/dev/nrmt0', largeTree],
  'another plan': () => {
    const plan = join(tempFolder(), 'plan.toml');
    writeFileSync(plan, `tape = "h:/dev/nrmt0"\nfolders = ["${largeTree}"]\ncatalog = "catalog"`);
    return ['backup', '--plan', plan];
  },
})) {
  for (const lines of [[], ['tapes = "other"']]) {
    test.serial(`a run that wants ${lines[0] ?? 'the drive'} does not end the hold of ${holder}`, async (t) => {
      const site = await backupSite(t, [...lines, 'wait-for-drive = "2 s"']);
      await site.ok('tape create other');
      await killWhileWriting(site, wordsFor());
      const { status, stderr } = await site.attempt('backup');
      t.is(status, 2);
      t.regex(stderr, /still busy after 2 s \(it is held until/);
    });
  }
}

test.serial("what a plan's own killed run has left held is taken over at once", async (t) => {
  const site = await backupSite(t);
  site.savePlan([], largeTree);
  await killWhileWriting(site, ['backup']);
  site.savePlan(['wait-for-drive = 0']);
  await site.ok('backup');
  t.deepEqual(exactly((await restoreAfresh(site)).tree), exactly(site.source));
});

const AS_HOST = 'on() { host=$1; shift; unshare --uts sh -c \'hostname "$0"; exec "$@"\' "$host" tapewire "$@"; }';

testAsRoot('unshare', 'hostname')('a rebuild does not merge two hosts whose plans have no name', async (t) => {
  const site = localSite();
  const idsOn = async (host) => {
    const { status, stderr } = await site.script(`${AS_HOST}; rm -rf catalog; on ${host} restore --rebuild-catalog`);
    return { status, stderr, ids: (await listBackups(site.planFile)).map(({ id }) => id) };
  };
  const { stdout } = await site.script(`${AS_HOST}; on web1 backup; mv catalog first; on web2 backup`);
  const [first, second] = stdout.match(/\d{8}T\S+Z/g);
  t.like(await idsOn('web2'), { status: 0, ids: [second] });
  t.deepEqual((await idsOn('web1')).ids, [first]);
  const stranger = await idsOn('spare');
  t.is(stranger.status, 2);
  site.savePlan([/name = "tapewire@web2-\w+"/.exec(stranger.stderr)[0]]);
  t.deepEqual((await idsOn('spare')).ids, [second]);
});

testAsRoot('unshare', 'hostname')(
  'a new machine takes the backups of the only host, and a catalog outlives its host name',
  async (t) => {
    const site = localSite();
    await site.script(`${AS_HOST}; on old backup; on renamed backup`);
    rmSync(join(site.cwd, 'catalog'), { recursive: true });
    const { stderr } = await site.script(`${AS_HOST}; on new restore --rebuild-catalog; on new backup`);
    t.regex(stderr, /made by another machine or catalog, as "tapewire@old-/);
    t.is((await listBackups(site.planFile)).length, 3);
    await site.script(`${AS_HOST}; rm -r catalog; on new restore --rebuild-catalog`);
    t.is(readFileSync(join((await restoreAfresh(site)).tree, 'a'), 'utf8'), 'first');
  },
);
