// No write destroys a Tapewire backup by accident, whoever the client is.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { backUp, verify } from 'tapewire/backup';
import { namesIn } from '../../support/archives.js';
import { backupSite, flipBit } from '../../support/backup-site.js';
import { withDevice } from '../../support/devices.js';
import { filesOn, textsOn } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { RSH, run, succeed, tapewireWith } from '../../support/programs.js';

const REFUSAL = /this would destroy a Tapewire backup; use "mt eod" to append/;
const WAYS = { locally: () => '/dev', 'over TCP': ({ urls }) => `${urls.tcp}/dev` };

/** A drive with a blank tape, and a plan that is to write on it. */
async function driveWithPlan(t, way, planLines) {
  const { server, source, env, planFolder } = await backupSite(t, planLines);
  const planFile = join(planFolder, 'backup.toml');
  const options = { token: server.token, dataFolder: server.data };
  const planOptions = { token: server.token, server: server.urls.tcp };
  const drive = `${WAYS[way](server)}/nrmt0`;
  const use = (action) => withDevice(drive, { ...options, access: 'read-write' }, action);
  return {
    drive,
    options,
    source,
    env,
    use,
    image: server.image(),
    content: () => readFileSync(server.image()),
    backUp: () => backUp(planFile, planOptions),
    verify: () => verify(planFile, planOptions),
    store: (name) => createArchive(drive, [name], { ...options, cwd: source }),
    move: (...steps) =>
      use(async (device) => {
        for (const step of steps) await device.operate(step);
      }),
    ...tapewireWith({ env, cwd: source }),
  };
}

const PLACES = { 'at the start of': ['rewind'], inside: ['rewind', 'fsr'] };

for (const way of Object.keys(WAYS)) {
  for (const [place, steps] of Object.entries(PLACES)) {
    test.serial(`tar -c and mt weof ${place} a backup are refused ${way}`, async (t) => {
      const site = await driveWithPlan(t, way);
      await site.backUp();
      const before = site.content();
      for (const line of [`tar -cf ${site.drive} docs`, `mt -f ${site.drive} weof`]) {
        await site.move(...steps);
        const { status, stderr } = await site.attempt(line);
        t.is(status, 2, line);
        t.regex(stderr, REFUSAL);
        t.true(site.content().equals(before), line);
      }
    });
  }

  test.serial(`a write over a backup's index is refused ${way}`, async (t) => {
    const site = await driveWithPlan(t, way);
    await site.backUp();
    const before = site.content();
    await site.move('rewind', 'fsf');
    await t.throwsAsync(site.store('docs'), { code: 'EACCES', message: REFUSAL });
    t.true(site.content().equals(before));
  });

  test.serial(`an archive is added behind a backup ${way}, and may then be replaced`, async (t) => {
    const site = await driveWithPlan(t, way);
    await site.backUp();
    const before = site.content();
    await site.move('eod');
    await site.store('docs');
    await site.move('rewind', 'fsf', 'fsf');
    await site.store('empty');
    await site.move('rewind', 'fsf', 'fsf');
    t.deepEqual(await namesIn(site.drive, site.options), ['empty']);
    t.true(site.content().subarray(0, before.length).equals(before));
    t.is((await site.verify()).length, 1);
  });

  test.serial(`mt erase 0 gives a backup up ${way}`, async (t) => {
    const site = await driveWithPlan(t, way);
    await site.backUp();
    await site.move('rewind');
    await site.ok(`mt -f ${site.drive} erase 0`);
    await site.use((device) => device.write(Buffer.from('new')));
    t.deepEqual(textsOn(site.image), [['new'], []]);
  });

  test.serial(`a plain archive is overwritten ${way}, until a backup lies behind it`, async (t) => {
    const site = await driveWithPlan(t, way);
    await site.store('docs');
    await site.move('rewind');
    await site.store('empty');
    await site.move('rewind');
    t.deepEqual(await namesIn(site.drive, site.options), ['empty']);
    t.is(filesOn(site.image).length, 2);
    await site.backUp();
    const before = site.content();
    await site.move('rewind');
    await t.throwsAsync(site.store('docs'), { code: 'EACCES', message: REFUSAL });
    t.true(site.content().equals(before));
  });
}

test.serial('a backup in records of one block is recognised too', async (t) => {
  const site = await driveWithPlan(t, 'locally', ['blocking-factor = 1']);
  await site.backUp();
  await site.move('rewind');
  await t.throwsAsync(site.store('docs'), { code: 'EACCES', message: REFUSAL });
});

testWith('tar')('GNU tar is refused too', async (t) => {
  const site = await driveWithPlan(t, 'over TCP');
  await site.backUp();
  const before = site.content();
  await site.move('rewind');
  const words = ['-cf', 'localhost:/dev/rmt0', `--rsh-command=${RSH}`, 'docs'];
  const { status, stderr } = await run('tar', words, { env: site.env, cwd: site.source });
  t.is(status, 2, stderr);
  t.true(site.content().equals(before));
});

test.serial('a backup is guarded when its labels can no longer be read', async (t) => {
  const site = await driveWithPlan(t, 'locally');
  await site.backUp();
  await succeed('touch', ['-r', site.image, `${site.image}.time`]);
  for (const label of [' L0 1/1', ' L0 index']) flipBit(site.image, label, 1);
  await succeed('touch', ['-r', `${site.image}.time`, site.image]);
  await site.move('rewind');
  const before = site.content();
  await t.throwsAsync(site.store('docs'), { code: 'EACCES', message: /damaged file, which may be a backup/ });
  t.true(site.content().equals(before));
});
