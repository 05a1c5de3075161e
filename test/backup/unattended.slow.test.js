import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { backUp } from 'tapewire/backup';
import { startTestServer } from 'tapewire/testing';
import { backupSite, flipBit, restoreAfresh } from '../support/backup-site.js';
import { localSite, testAsRoot } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { bash, ROOT, run, start, succeed, tapewire, TAPEWIRE, tempFolder } from '../support/programs.js';
import { rotatingSite } from '../support/rotating-site.js';

test.serial('without a level, full-every chooses, also after missed nights', async (t) => {
  const site = await rotatingSite(['full-every = "3 days"']);
  const levels = [];
  for (const daysAgo of [20, 19, 18, 17, 16, 5, 4]) levels.push((await site.backUp({}, daysAgo)).level);
  t.deepEqual(levels, [0, 1, 1, 0, 1, 0, 1]);
});

test.serial('on-start runs before the folders are looked at, and is told the level', async (t) => {
  const site = localSite([`on-start = 'mkdir src; echo $TAPEWIRE_LEVEL >src/dump'`]);
  fs.rmSync(site.source, { recursive: true });
  await site.ok('backup');
  t.is(fs.readFileSync(join((await restoreAfresh(site)).tree, 'dump'), 'utf8'), '0\n');
});

test.serial("a plan's commands get variables that are not UTF-8 as they are", async (t) => {
  const site = localSite([`on-start = 'touch "$DIR/made"'`, '[[streams]]', 'name = "list"', `command = 'ls "$DIR"'`]);
  const { stdout } = await site.script(
    `export DIR=$PWD/$'caf\\xe9\\n'; mkdir "$DIR"; tapewire backup >&2; tapewire restore --stdout list`,
  );
  t.is(stdout, 'made\n');
});

test.serial('a second run of a plan does not run on-start while the first is under way', async (t) => {
  const site = localSite([`on-start = 'echo started; read line'`]);
  const first = start(TAPEWIRE, ['backup'], { env: site.env, input: null });
  await first.waitFor(/started/);
  t.like(await site.attempt('backup'), { status: 2, stdout: '' });
  first.child.stdin.end('\n');
  t.like(await first.done, { status: 0 });
});

test.serial('damage that verify finds while a run is waiting is noted, and that run stores everything', async (t) => {
  const site = localSite();
  await site.ok('backup');
  flipBit(join(site.cwd, 't.tap'), 'first');
  site.savePlan(['on-start = "! tapewire verify"']);
  t.regex(await site.ok('backup'), /level 0, is stored/);
});

testAsRoot('unshare')('a wildcard does not hide that a file system is gone', async (t) => {
  const site = localSite();
  fs.writeFileSync(site.planFile, 'tape = "../t.tap"\ncatalog = "../catalog"\nfolders = ["../m/*/data"]');
  await site.withMounts('mkdir -p m/a/data m/b; mount -t tmpfs none m/b; mkdir m/b/data; tapewire backup');
  t.regex((await site.attempt('backup')).stderr, /m\/b, which was a mount point.*Nothing was written/);
  fs.appendFileSync(site.planFile, '\nexclude = ["m/b"]');
  t.like(await site.attempt('backup'), { status: 0, stderr: '' });
});

for (const [folders, message] of [
  ['["../m/*/data"]', /m\/b, which was a mount point/],
  ['["../m/a", "../m/b"]', /m\/b was a mount point/],
]) {
  testAsRoot('unshare')(
    `a file system that goes while the run waits fails it, with the folders ${folders}`,
    async (t) => {
      const site = await rotatingSite([]);
      const hook = 'umount m/b; tapewire tape load P1 -f $TAPE';
      const lines = [
        'tape = "/dev/nrmt0"',
        'catalog = "../catalog"',
        `folders = ${folders}`,
        `on-tape-change = '${hook}'`,
      ];
      fs.writeFileSync(site.planFile, lines.join('\n'));
      const script = `mkdir -p m/a/data m/b; mount -t tmpfs none m/b; mkdir m/b/data
    tapewire backup; tapewire tape unload -f /dev/nrmt0; tapewire backup`;
      const { status, stderr } = await run('unshare', ['--mount', 'sh', '-ec', script], {
        cwd: site.cwd,
        env: site.env,
      });
      t.is(status, 2);
      t.regex(stderr, message);
    },
  );
}

test.serial("the manual's on-finish sends a mail whose subject is one line", async (t) => {
  const [line] = /^on-finish = .*mail .*$/m.exec(fs.readFileSync(join(ROOT, 'docs/unattended.md'), 'utf8'));
  const site = localSite(['name = "web1"', line]);
  await site.script(`mkdir bin; printf '#!/bin/sh\\necho "$2" >subject; cat >body' >bin/mail; chmod +x bin/mail`);
  const mailOf = async () => {
    await site.script('PATH=$PWD/bin:$PATH tapewire backup');
    return ['subject', 'body'].map((name) => fs.readFileSync(join(site.cwd, name), 'utf8'));
  };
  const [subject, body] = await mailOf();
  t.regex(subject, /^web1: backup \S+, level 0, is stored \(64 KiB on t\)\n$/);
  t.regex(body, /src: 2 members/);
  site.savePlan(['name = "web1"', line, 'files = ["$(touch ran)\\n/*/x"]']);
  fs.rmSync(site.source, { recursive: true });
  t.regex((await mailOf())[0], /^web1: backup FAILED: \S+src does not exist; .*\n$/);
});

test.serial("on-finish finds the job's own drives, also after a mistyped flag", async (t) => {
  const site = localSite([`on-finish = 'echo "$TAPEWIRE_JOB $TAPEWIRE_DATA $TAPEWIRE_CHANGER" >>seen'`]);
  for (const words of ['backup', 'verify', 'backup --levle 0']) {
    await site.attempt(`${words} --data own`);
  }
  await site.attempt('backup --levle 0 --data own --changer /dev/sg3');
  const own = join(site.cwd, 'own');
  t.deepEqual(fs.readFileSync(join(site.cwd, 'seen'), 'utf8').trim().split('\n'), [
    `backup ${own} `,
    `verify ${own} `,
    `backup ${own} `,
    `backup ${own} /dev/sg3`,
  ]);
});

test.serial('the metrics file follows each run, and keeps the last success through failures', async (t) => {
  const lines = ['name = "web1"', 'metrics-file = "../backup.prom"'];
  const site = localSite(lines);
  const metrics = () => {
    const samples = fs
      .readFileSync(join(site.cwd, 'backup.prom'), 'utf8')
      .matchAll(/^tapewire_backup_(\w+)\{plan="web1"\} (.*)$/gm);
    return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
  };
  await site.script('umask 077; tapewire backup');
  const good = metrics();
  t.like(good, {
    status: 0,
    level: 0,
    stored_bytes: 65536,
    last_success_timestamp_seconds: good.last_run_timestamp_seconds,
  });
  t.is(fs.statSync(join(site.cwd, 'backup.prom')).mode & 0o777, 0o644);
  for (const mistake of ['files = ["/"]', 'on-start = "false"']) {
    site.savePlan([...lines, mistake]);
    await site.attempt('backup');
    t.like(metrics(), { status: 2, stored_bytes: 0, last_success_timestamp_seconds: good.last_run_timestamp_seconds });
  }
});

test.serial('a plan can name its token file', async (t) => {
  const site = await backupSite(t);
  const env = { ...site.env, TAPEWIRE_TOKEN_FILE: '' };
  site.savePlan([`token-file = "${site.server.tokenFile}"`]);
  for (const command of ['backup', 'verify']) t.like(await tapewire([command], { env }), { status: 0 });
});

test.serial('wildcards in folders and files follow the disk, and say what they leave out', async (t) => {
  const site = localSite();
  const plan =
    'tape = "../t.tap"\ncatalog = "../catalog"\nfolders = ["../srv/*", "../[x]"]\nfiles = ["../etc/*.conf"]\nexclude = ["skip"]';
  fs.writeFileSync(site.planFile, plan);
  await site.script('mkdir -p srv/{a,b,.c,skip} etc "[x]" x; touch srv/loose etc/{1.conf,2.conf,3.txt}');
  const first = await site.attempt('backup');
  t.deepEqual(first.stdout.match(/[^/\n]+: \d/g), ['.c: 1', 'a: 1', 'b: 1', '[x]: 1', 'single files: 2']);
  t.regex(first.stderr, /also matches files or links, which it leaves out: \S+loose\n$/);
  await site.script('rmdir srv/b');
  t.regex((await site.attempt('backup')).stderr, /no longer stands for \S+srv\/b\n/);
  await site.script('rm -r srv/{a,.c}');
  t.regex((await site.attempt('backup')).stderr, /srv\/\* matches no folder.*Nothing was written/);
});

testWith('script')('the bar shows the share done, the time left and the file', async (t) => {
  const site = await backupSite(t);
  fs.writeFileSync(join(site.source, 'docs/\x1b[2Jlarge'), Buffer.alloc(3 << 20, 'x'));
  const slow = await startTestServer({ faults: { bytesPerSecond: 1 << 20 } });
  t.teardown(() => slow.stop());
  const command = `stty cols 120; ${TAPEWIRE} backup --window 128K`;
  const shown = await succeed('script', ['-qec', command, '/dev/null'], { env: { ...site.env, ...slow.env } });
  t.regex(shown, /\d\d% of 3\.\d MiB {2}[\d.]+ \wiB\/s {2}\d s left {2}\S*docs\/\\033\[2Jlarge/);
});

testWith('systemd-analyze')(
  'systemd accepts the timer and its service, and takes status 1 for a success',
  async (t) => {
    const cwd = tempFolder();
    t.is(
      await bash(`cp ${ROOT}/deploy/tapewire-backup* .; systemd-analyze verify ./*.timer ./*.service 2>&1`, { cwd }),
      '',
    );
    const service = fs.readFileSync(join(cwd, 'tapewire-backup.service'), 'utf8');
    t.regex(service, /^SuccessExitStatus=1$/m);
    // systemd-analyze does not complain of a missing OnFailure= unit.
    t.true(fs.existsSync(join(cwd, /^OnFailure=(.*)$/m.exec(service)[1])));
  },
);

test.serial('a broken installation gives status 2, which no timer takes for a success', async (t) => {
  const program = join(tempFolder(), 'tapewire');
  fs.copyFileSync(TAPEWIRE, program);
  t.like(await run(program, ['backup']), { status: 2 });
});

test.serial('a folder that a wildcard has found may be removed before it is read', async (t) => {
  const site = localSite();
  fs.writeFileSync(site.planFile, 'tape = "../t.tap"\ncatalog = "../catalog"\nfolders = ["../s*"]');
  fs.mkdirSync(join(site.cwd, 'ssh'));
  const onProgress = () => fs.rmSync(join(site.cwd, 'ssh'), { recursive: true, force: true });
  t.deepEqual((await backUp(site.planFile, { onProgress })).folders, [site.source]);
});

test.serial('a stored copy of the catalog does not call its own run interrupted', async (t) => {
  const site = localSite();
  fs.writeFileSync(site.planFile, 'tape = "../t.tap"\ncatalog = "../src/catalog"\nfolders = ["../src"]');
  await site.ok('backup');
  t.true(fs.existsSync(join(site.source, 'catalog/dropped')), 'the catalog has such a file');
  const listing = await site.ok('restore --list');
  t.regex(listing, /src\/catalog\/logs$/m);
  t.notRegex(listing, /dropped/);
});
