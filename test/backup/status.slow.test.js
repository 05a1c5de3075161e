import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import * as library from 'tapewire/backup';
import { flipBit } from '../support/backup-site.js';
import { copySite, OFFSITE } from '../support/copy-site.js';
import { localSite, testAsRoot } from '../support/local-site.js';
import { withClock } from '../support/mishaps/world.js';
import { start, TAPEWIRE } from '../support/programs.js';
import { rotatingSite } from '../support/rotating-site.js';

const HOUR = 3_600_000;
const statusOf = ({ cwd }) => library.status(join(cwd, 'tapewire/backup.toml'));

/** Checks the status and the next step, and runs the first command that the step names. */
async function follow(t, site, status, step) {
  const found = await statusOf(site);
  t.is(found.status, status, JSON.stringify(found.concerns));
  t.regex(found.next, step);
  await site.ok(/"tapewire (.*?)"/.exec(found.next)[1]);
}

async function isWell(t, site) {
  const { status, concerns } = await statusOf(site);
  t.deepEqual({ status, concerns }, { status: 0, concerns: [] });
}

test.serial('all is well after a backup, which is told without a drive', async (t) => {
  const site = await rotatingSite(['tapes = "P*"']);
  await follow(t, site, 2, /run "tapewire backup /);
  fs.rmSync(join(site.cwd, 'data'), { recursive: true });
  const text = await site.ok('status');
  t.regex(text, /^tapewire: all is well\n +last good .* ago, level 0, .* on P1 /);
  t.regex(
    text,
    /lacks +nothing\n.*never verified\n +room +[\d.]+ KiB on P1; free tapes: 2 blank .*\n +damage +none known/,
  );
  t.false(fs.existsSync(join(site.cwd, 'data')));
});

test.serial('a backup is overdue after one missed night, or after max-age', async (t) => {
  const site = localSite();
  await site.ok('backup');
  const after = async (hours) => (await withClock(hours * HOUR, () => statusOf(site))).status;
  t.deepEqual([await after(25), await after(27), await after(-1)], [0, 2, 2]);
  site.savePlan(['max-age = "8 days"']);
  t.deepEqual([await after(7 * 24), await after(9 * 24)], [0, 2]);
});

test.serial('a failed backup counts until the next good one, though an earlier one is fresh', async (t) => {
  const site = localSite(['on-start = "test ! -e broken"']);
  await site.ok('backup');
  fs.writeFileSync(join(site.cwd, 'broken'), '');
  await site.attempt('backup');
  await site.ok('verify');
  t.regex((await site.attempt('status')).stdout, /NOT SAFE.*backup FAILED: on-start/s);
  fs.rmSync(join(site.cwd, 'broken'));
  await follow(t, site, 2, /see \S+\.log for the cause/);
  await isWell(t, site);
});

test.serial('a running backup is no problem, and a killed one is', async (t) => {
  const site = localSite();
  await site.ok('backup');
  site.savePlan([`on-start = 'echo started; read line'`]);
  const backup = start(TAPEWIRE, ['backup'], { env: site.env, input: null });
  await backup.waitFor(/started/);
  t.like(await statusOf(site), { status: 0, jobs: [{ state: 'ended' }, { state: 'running' }] });
  t.like(await withClock(27 * HOUR, () => statusOf(site)), { status: 2 });
  backup.child.kill('SIGKILL');
  backup.child.stdin.end();
  await backup.done;
  site.savePlan([]);
  t.regex((await statusOf(site)).concerns[0].text, /backup .* was killed/);
  await follow(t, site, 2, /^run/);
  await isWell(t, site);
});

test.serial('what the backup has missed, and what the plan has gained, is named', async (t) => {
  const stream = (command) => ['[[streams]]', 'name = "db"', `command = "${command}"`];
  const site = localSite(stream('echo rows'));
  await site.ok('backup');
  const { lastGood: first } = await statusOf(site);
  site.savePlan(stream('false'));
  await site.attempt('backup');
  t.like(await statusOf(site), { status: 2, lastGood: { lacks: [{ name: 'db', lastIn: first.id }] } });
  fs.symlinkSync('src', join(site.cwd, 'link'));
  site.savePlan(['files = ["../link/a"]']);
  t.regex((await statusOf(site)).concerns.at(-1).text, /lacks \S+\/link\/a, which the plan names/);
  await site.ok('backup');
  await isWell(t, site);
  fs.rmSync(join(site.cwd, 'link'));
  await site.attempt('backup');
  t.like(await statusOf(site), { status: 2, lastGood: { inexactFiles: 1 } });
});

test.serial('after damage, its advice leads step by step to all being well', async (t) => {
  const site = localSite();
  await site.ok('backup');
  await site.ok('backup');
  flipBit(join(site.cwd, 't.tap'), 'first');
  await site.attempt('verify');
  t.like(await statusOf(site), { lastGood: undefined, damage: [{ harm: 'damaged', tapes: ['t'] }], badTapes: ['t'] });
  t.like(await site.attempt('status --accept'), { status: 2 });
  fs.writeFileSync(site.planFile, fs.readFileSync(site.planFile, 'utf8').replace('t.tap', 'new.tap'));
  t.regex((await statusOf(site)).next, /backup --level 0/);
  await site.ok('backup --level 0');
  await follow(t, site, 2, /status --accept/);
  t.is((await library.listBackups(site.planFile)).length, 3);
  await isWell(t, site);
});

test.serial('a backup after the loss of the catalog does not hide that the older ones are unknown', async (t) => {
  const site = localSite(['name = "n"']);
  await site.ok('backup');
  fs.rmSync(join(site.cwd, 'catalog'), { recursive: true });
  t.regex((await site.attempt('backup')).stderr, /the tape t has backups of this plan that the catalog lacks/);
  await follow(t, site, 1, /--rebuild-catalog/);
  await isWell(t, site);
  t.is((await library.listBackups(site.planFile)).length, 2);
});

test.serial('a damaged index in the catalog is found without a verify', async (t) => {
  const site = localSite();
  await site.ok('backup');
  const { lastGood } = await statusOf(site);
  fs.truncateSync(join(site.cwd, 'catalog', lastGood.id, '1.index.gz'), 20);
  await follow(t, site, 2, /--level 0/);
  await isWell(t, site);
});

test.serial('a narrow verify does not make up for a whole one, and a mistyped one does not count', async (t) => {
  const site = await rotatingSite([]);
  await site.backUp();
  await site.attempt('verify --tape typo');
  await isWell(t, site);
  await site.attempt(`verify --data ${site.cwd}/elsewhere`);
  await site.ok('verify --at now');
  await follow(t, site, 2, /"tapewire verify --plan/);
  await isWell(t, site);
});

test.serial('a verify of the latest backup does not make up for an older one that could not be read', async (t) => {
  const site = await rotatingSite([]);
  for (const tape of ['P1', 'P2']) {
    await site.ok(`tape load ${tape}`);
    await site.backUp({ level: 0 });
  }
  await site.ok('tape load P3');
  fs.renameSync(site.image('P1'), join(site.cwd, 'away'));
  await site.attempt('verify --all');
  await site.ok('verify');
  t.like(await statusOf(site), { status: 2 });
  fs.renameSync(join(site.cwd, 'away'), site.image('P1'));
  await follow(t, site, 2, /"tapewire verify --at \d/);
  await isWell(t, site);
});

test.serial(
  'the nightly copy does not make up for a failed export, and a copy that has left the plan is no concern',
  async (t) => {
    const site = await copySite(OFFSITE, { M1: undefined, OFF1: undefined });
    await site.backUp();
    await t.throwsAsync(site.copy({ freshTape: true, export: true }));
    await site.backUp();
    t.regex((await statusOf(site)).next, /"tapewire copy --fresh-tape --export /);
    site.savePlan([]);
    await isWell(t, site);
  },
);

test.serial('a failed verify can be accepted only once the last good backup does not need its tape', async (t) => {
  const site = await rotatingSite([]);
  await site.ok('tape load P1');
  await site.backUp();
  await site.ok('tape load P2');
  await site.ok('tape delete P1');
  await site.attempt('verify');
  t.like(await site.attempt('status --accept'), { status: 2, stderr: '' });
  t.regex((await statusOf(site)).next, /past mending, "tapewire backup --level 0/);
  await site.backUp();
  t.regex((await statusOf(site)).next, /status --accept/);
  t.like(await site.attempt('status --accept'), { status: 0 });
});

test.serial("the plan's key must be there, and be the right one", async (t) => {
  const site = localSite();
  const recipient = (await site.ok('key create k')).trim();
  site.savePlan([`encrypt-to = "${recipient}"`, 'key-file = "../k"']);
  await site.ok('backup');
  await isWell(t, site);
  fs.rmSync(join(site.cwd, 'k'));
  t.like(await statusOf(site), { status: 1 });
  await site.ok('key create k');
  t.like(await statusOf(site), { status: 2, next: `find the private key of ${recipient}` });
});

testAsRoot()("root's verify leaves a user's catalog to that user", async (t) => {
  const site = localSite();
  await site.ok('backup');
  flipBit(join(site.cwd, 't.tap'), 'first');
  const { stdout } = await site.script('chown -R 1234 catalog; ! tapewire verify >&2; find catalog ! -uid 1234');
  t.is(stdout, '');
});

test.serial('each copy is told with what it lacks, its verify and its room', async (t) => {
  const site = await copySite([]);
  await site.backUp();
  site.savePlan(OFFSITE);
  await follow(t, site, 1, /"tapewire copy offsite/);
  await site.verify({ copy: 'offsite' });
  const { status, copies } = await statusOf(site);
  t.is(status, 0);
  t.like(copies, [
    { name: 'main', verified: undefined },
    { name: 'offsite', lacks: [], isLatestVerified: true, room: { tape: 'OFF1', blankTapes: 1 } },
  ]);

  site.savePlan(OFFSITE.map((line) => line.replace('nrmt1', 'nrmt7')));
  await t.throwsAsync(site.backUp());
  site.savePlan(OFFSITE);
  await follow(t, site, 2, /"tapewire copy --plan/);
  await isWell(t, site);
});

test.serial('a pool that will not take the next backup needs a look before that fails', async (t) => {
  const site = await rotatingSite(['tapes = "P*"', 'full-every = 0'], ['P1']);
  await site.backUp();
  await isWell(t, site);
  await site.backUp();
  t.like(await statusOf(site), {
    status: 1,
    next: 'add tapes to /dev/nrmt0, or keep less; the next backup counts the room again',
  });
  await t.throwsAsync(site.backUp(), { code: 'ERR_NO_TAPE' });
});

testAsRoot('unshare')('so does the disk under a virtual tape', async (t) => {
  const site = localSite();
  fs.writeFileSync(site.planFile, 'tape = "../m/t.tap"\nfolders = ["../src"]\ncatalog = "../c"');
  await site.withMounts('mkdir m; mount -t tmpfs -o size=1M none m; head -c 600K /dev/urandom >src/b; tapewire backup');
  const { status, next } = await statusOf(site);
  t.is(status, 1);
  t.regex(next, /^make room on the disk under \S+\/m\/t\.tap/);
});

test.serial('of several plans the worst decides, and one that cannot be read hides no other', async (t) => {
  const site = localSite();
  await site.ok('backup');
  const { status, stdout } = await site.attempt(`status --plan missing.toml --plan ${site.planFile} --json`);
  t.is(status, 2);
  t.like(JSON.parse(stdout), [
    { file: join(site.cwd, 'missing.toml'), status: 2 },
    { status: 0, lastGood: { level: 0 } },
  ]);
});

test.serial('verify and copy run on-finish, and keep the gauges of the other jobs', async (t) => {
  const hook = `on-finish = 'echo $TAPEWIRE_JOB $TAPEWIRE_STATUS "$TAPEWIRE_SUMMARY" $(grep -c DAMAGED: $TAPEWIRE_LOG) >>calls'`;
  const site = await copySite([hook, 'metrics-file = "../m.prom"', ...OFFSITE]);
  await site.ok('backup');
  flipBit(site.image('OFF1'), fs.readFileSync(join(site.source, 'big')).subarray(0, 32));
  await site.attempt('verify');
  await site.ok('copy');
  const calls = fs.readFileSync(join(site.cwd, 'calls'), 'utf8');
  t.regex(
    calls,
    /^backup 0 .*\nverify 2 n: verify FAILED: 1 DAMAGED 1\ncopy 0 n: the copy offsite is complete \(1 backup copied\) 0\n$/,
  );
  const gauges = fs.readFileSync(join(site.cwd, 'm.prom'), 'utf8').split('\n');
  const wanted = [
    'backup_status 0',
    'verify_status 2',
    'verify_damaged_files 1',
    'verify_last_success_timestamp_seconds 0',
    'copy_status 0',
  ];
  for (const gauge of wanted) t.true(gauges.includes(`tapewire_${gauge.replace(' ', '{plan="n"} ')}`), gauge);
});

test.serial("a verify that the plan's own commands start does not run on-finish", async (t) => {
  const site = localSite();
  await site.ok('backup');
  site.savePlan([
    'on-start = "tapewire verify"',
    `on-finish = 'echo $TAPEWIRE_JOB >>calls; env -u TAPEWIRE_LOG -u TAPEWIRE_JOB tapewire verify'`,
  ]);
  await site.ok('backup');
  t.is(fs.readFileSync(join(site.cwd, 'calls'), 'utf8'), 'backup\n');
});

test.serial("a verify's on-finish waits for a backup that needs what on-start has made", async (t) => {
  const site = localSite();
  await site.ok('backup');
  site.savePlan([`on-start = 'mv made src; echo started; read line'`, `on-finish = 'rm -rf src'`]);
  fs.renameSync(site.source, join(site.cwd, 'made'));
  const backup = start(TAPEWIRE, ['backup'], { env: site.env, cwd: site.cwd, input: null });
  await backup.waitFor(/started/);
  const verify = site.begin('verify');
  await verify.waitFor(/on-finish waits/);
  backup.child.stdin.end('\n');
  t.like([await backup.done, await verify.done], [{ status: 0 }, { status: 0 }]);
});

test.serial("a backup waits for a verify's on-finish, which might undo its on-start", async (t) => {
  const site = localSite();
  await site.ok('backup');
  const finish = 'if [ $TAPEWIRE_JOB = verify ]; then echo finishing; read line; rm src/a; fi';
  site.savePlan([`on-start = 'echo again >src/a'`, `on-finish = '${finish}'`]);
  const verify = start(TAPEWIRE, ['verify'], { env: site.env, cwd: site.cwd, input: null });
  await verify.waitFor(/finishing/);
  const backup = site.begin('backup');
  await backup.waitFor(/waiting for another job's on-finish/);
  verify.child.stdin.end('\n');
  t.like([await backup.done, await verify.done], [{ status: 0 }, { status: 0 }]);
  t.is(await site.ok(`restore --stdout ${site.source}/a`), 'again\n');
});

test.serial('an alarm that fails needs a look', async (t) => {
  const site = localSite(['on-finish = "false"']);
  await site.attempt('backup');
  t.like(await statusOf(site), { status: 1 });
  t.like(await site.attempt('verify'), { status: 2 });
});
