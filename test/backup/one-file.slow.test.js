import test from 'ava';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AllCopies } from '../../dist/backup/catalog/all-copies.js';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { planRestore } from '../../dist/backup/restoring/restore-plan.js';
import { runRestore } from '../../dist/backup/restoring/restore.js';
import { NO_TAPE_CHANGES, backupSite, restoreAfresh, siteWithTwoTapes, throughRelay } from '../support/backup-site.js';
import { localSite, testAsRoot } from '../support/local-site.js';
import { ROOT, tempFolder } from '../support/programs.js';

for (const blockSize of [0, 1024]) {
  test.serial(`one small file is reached by spacing, with the drive's block size at ${blockSize}`, async (t) => {
    const site = await backupSite(t);
    writeFileSync(join(site.source, 'large-before'), Buffer.alloc(12 << 20, 'x'));
    writeFileSync(join(site.source, 'small'), 'wanted');
    writeFileSync(join(site.source, 'vast-behind'), Buffer.alloc(12 << 20, 'x'));
    await site.ok(`mt -f localhost:/dev/nrmt0 setblk ${blockSize}`);
    await site.ok('backup --level 0');
    const { relay, attempt } = await throughRelay(t, site);
    const { tree } = await restoreAfresh({ ...site, attempt }, '*/small');
    t.is(readFileSync(join(tree, 'small'), 'utf8'), 'wanted');
    t.true(relay.bytesToClient < 1 << 20);
  });
}

test.serial('one file needs only its own tape, and the folders above it get their modes', async (t) => {
  const site = await siteWithTwoTapes(t);
  writeFileSync(join(site.source, 'last'), 'wanted');
  await site.ok('backup --level 0');
  site.savePlan([NO_TAPE_CHANGES]);
  const { status, stderr, tree } = await restoreAfresh(site, '*/last');
  t.deepEqual({ status, stderr, names: readdirSync(tree) }, { status: 0, stderr: '', names: ['last'] });
  t.is(statSync(tree).mode, statSync(site.source).mode);
});

test.serial('a restore leaves the head where a write destroys nothing', async (t) => {
  const site = await backupSite(t);
  await site.ok('backup --level 0');
  await restoreAfresh(site, '*/big.bin');
  t.regex(await site.ok('mt -f localhost:/dev/nrmt0 status'), /EOD/);
});

testAsRoot('setpriv', 'unshare')(
  'a user gets one file back into a read-only folder, which keeps its mode',
  async (t) => {
    // The user may be unable to reach the checkout, and the test's own folder, where they lie.
    const { stdout, stderr } = await localSite().withMounts(`
    mount --bind ${ROOT} /mnt; mount --bind . /srv; cd /srv
    mkdir src/locked; echo wanted >src/locked/file; chmod 555 src/locked; chown -R 65534 .
    as_user() { XDG_CONFIG_HOME=/srv setpriv --reuid 65534 --regid 65534 --clear-groups /mnt/bin/tapewire "$@" >&2; }
    as_user backup --level 0; as_user restore --to out
    rm out/srv/src/locked/file; as_user restore --to out '*/file'
    cat out/srv/src/locked/file; stat -c %a out/srv/src/locked`);
    t.is(stdout, 'wanted\n555\n', stderr);
  },
);

testAsRoot('setpriv', 'unshare')(
  'a run that the user cannot read is an error, and no older backup is taken instead',
  async (t) => {
    const { status, stderr } = await localSite().withMounts(`
    mount --bind ${ROOT} /mnt; mount --bind . /srv; cd /srv; export XDG_CONFIG_HOME=/srv
    tapewire backup --level 0; chown -R 65534 .; tapewire backup --level 0
    setpriv --reuid 65534 --regid 65534 --clear-groups /mnt/bin/tapewire restore --list`);
    t.is(status, 2);
    t.regex(stderr, /cannot read \/srv\/catalog\/\d+T[\d.]+Z: permission denied/);
  },
);

test.serial('a restore that is interrupted still parks the head', async (t) => {
  const { source, planFolder, server, ok } = await backupSite(t);
  writeFileSync(join(source, 'big.bin'), Buffer.alloc(32 << 20, 'x'));
  await ok('backup --level 0');
  const plan = { ...readPlan(join(planFolder, 'backup.toml')), tape: `${server.urls.tcp}/dev/nrmt0` };
  const stop = new AbortController();
  const options = { to: tempFolder(), token: server.token, signal: stop.signal, onProgress: () => stop.abort() };
  await t.throwsAsync(runRestore(plan, planRestore(new AllCopies(plan.catalog), undefined, []), options));
  t.regex(await ok('mt -f localhost:/dev/nrmt0 status'), /EOD/);
});
