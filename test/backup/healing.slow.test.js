// Copies that are damaged in different places give whole files.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { copySite, OFFSITE } from '../support/copy-site.js';
import { changeImage, encryptTo, newKey, unreadable } from '../support/encrypted-site.js';
import { bash } from '../support/programs.js';
import { seeded } from '../support/random.js';

const THIRD = ['[[copies]]', 'name = "third"', 'tape = "/dev/nrmt1"', 'tapes = "T*"'];
const TAPES = { M1: undefined, OFF1: undefined, OFF2: undefined, T1: undefined };

const DAMAGE = {
  unreadable,
  changed(bytes) {
    bytes[5000] ^= 1;
    return bytes;
  },
};

function damage(site, tape, file, record, how) {
  changeImage(site.image(tape), (files) => {
    files[file][record] = how(Buffer.from(files[file][record]));
  });
  rmSync(`${site.image(tape)}.sums`, { force: true });
}

const key = await newKey();
const KINDS = {
  file: { lines: [], file: 0 },
  'encrypted file': { lines: [encryptTo(key)], file: 0, keyFile: key.file },
  stream: { lines: ['[[streams]]', 'name = "s"', 'command = "cat ../src/big"'], file: 1 },
};

for (const [kind, { lines, file, keyFile }] of Object.entries(KINDS)) {
  for (const [name, how] of Object.entries(DAMAGE)) {
    test(`one ${kind} that is ${name} in two places, one in each copy, is restored and copied whole`, async (t) => {
      const site = await copySite([...lines, ...OFFSITE], TAPES);
      const restoreWhole = async () => {
        const to = await site.restoreWhole(t, { keyFile });
        if (kind === 'stream') t.true(readFileSync(join(to, 's')).equals(readFileSync(join(site.source, 'big'))));
      };
      await site.backUp();
      damage(site, 'M1', file, 2, how);
      damage(site, 'OFF1', file, 5, how);
      site.savePlan([...lines, ...OFFSITE, ...THIRD]);
      await site.copy({ name: 'third' });
      await site.verify({ copy: 'third', keyFile });
      await site.lose('T1');
      await restoreWhole();
      t.deepEqual(await site.copies(), [['main M1 damaged', 'offsite OFF1 damaged', 'third T1']]);
    });
  }
}

test('a restore reads a damaged file from the other copy, and the next copy replaces a damaged one', async (t) => {
  const site = await copySite();
  writeFileSync(join(site.source, 'other'), seeded(2).bytes(300_000));
  await site.backUp();
  damage(site, 'M1', 0, 3, unreadable);
  damage(site, 'OFF1', 0, 11, DAMAGE.changed);
  await site.restoreWhole(t);
  t.regex(site.notices.join('\n'), /big: it is damaged on M1 file 0 .*, so it is read from OFF1 file 0/);
  await site.copy();
  t.deepEqual(await site.copies(), [['main M1 damaged', 'offsite OFF1,OFF2']]);
  await site.lose('M1', 'OFF1');
  await site.restoreWhole(t);
});

test('a damaged label or padding does not reach the copy', async (t) => {
  const site = await copySite([]);
  await site.backUp();
  changeImage(site.image('M1'), ([records]) => {
    records[0][300] ^= 1;
    records.at(-1)[65_000] ^= 1;
  });
  rmSync(`${site.image('M1')}.sums`);
  site.savePlan(OFFSITE);
  await site.copy();
  t.is((await site.verify({ copy: 'offsite' })).length, 1);
});

test('damage that nothing can mend is copied once, with a failure, and never passes for whole', async (t) => {
  const site = await copySite([]);
  await site.backUp();
  damage(site, 'M1', 0, 2, DAMAGE.changed);
  site.savePlan(OFFSITE);
  await t.throwsAsync(site.copy(), { message: /is copied with its damage/ });
  t.deepEqual(await site.copy(), []);
  await t.throwsAsync(site.copy({ export: true }), { message: /damaged on the exported tapes/ });
  t.deepEqual(await site.copies(), [['main M1 damaged', 'offsite OFF1 damaged']]);
  const { status, stderr } = await site.attempt('restore --to out');
  t.is(status, 2);
  t.regex(stderr, /big: not restored: it is damaged on M1 .*; and it is damaged on OFF1/);
  t.is(readFileSync(join(site.cwd, 'out', site.source, 'small'), 'utf8'), 'small');
});

test('--stdout goes on from another copy, and never ends well after wrong bytes', async (t) => {
  const site = await copySite();
  writeFileSync(join(site.source, 'big'), seeded(4).bytes(18_000_000));
  await site.backUp();
  const print = () =>
    bash(`tapewire restore --stdout ${site.source}/big >out && cmp out src/big && echo same || echo $?`, {
      cwd: site.cwd,
      env: site.env,
    });
  await bash('cp -r catalog clean; cp data/tapes/M1.tap clean.tap', { cwd: site.cwd, env: site.env });
  damage(site, 'M1', 0, 270, unreadable);
  t.is(await print(), 'same\n');
  await bash('rm -r catalog; mv clean catalog; cp clean.tap data/tapes/M1.tap', { cwd: site.cwd, env: site.env });
  damage(site, 'M1', 0, 2, DAMAGE.changed);
  t.is(await print(), '2\n');
  t.is(await print(), 'same\n');
});
