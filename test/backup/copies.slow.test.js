import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { listBackups } from 'tapewire/backup';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { planOfCopy } from '../../dist/backup/plan/copy-plan.js';
import { flipBit } from '../support/backup-site.js';
import { copySite, OFFSITE } from '../support/copy-site.js';
import { encryptTo, newKey } from '../support/encrypted-site.js';
import { filesOn } from '../support/images.js';
import { testWith } from '../support/needs.js';
import { bash, tempFile, tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { describeTree } from '../support/trees.js';

const tapesOf = (prefix, count, capacity) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}${index + 1}`, capacity]));
const ONE_DRIVE = ['[[copies]]', 'name = "offsite"', 'tape = "/dev/rmt0"', 'tapes = "OFF*"'];

test('a copy needs no source and no key, and its tapes of another size are enough alone', async (t) => {
  const key = await newKey();
  const lines = [encryptTo(key), '[[streams]]', 'name = "s"', 'command = "echo streamed"'];
  const site = await copySite(lines, { ...tapesOf('M', 3, 500_000), ...tapesOf('OFF', 7, 200_000) });
  await site.backUp();
  writeFileSync(join(site.source, 'later'), 'later');
  await site.backUp();
  site.savePlan([...lines, ...OFFSITE]);
  await t.throwsAsync(site.verify(), { message: /has not been copied/ });
  await bash('mv src away', { cwd: site.cwd });
  t.is((await site.copy()).length, 2);
  t.deepEqual(await site.copy(), []);
  await bash('mv away src', { cwd: site.cwd });
  for (const name of Object.keys(tapesOf('OFF', 7))) t.false(readFileSync(site.image(name)).includes('later'));
  await site.lose('M1', 'M2', 'M3');
  site.loseCatalog();
  site.savePlan([]);
  await site.ok(`restore --rebuild-catalog --key-file ${key.file}`);
  const to = await site.restoreWhole(t, { keyFile: key.file });
  t.is(readFileSync(join(to, 's'), 'utf8'), 'streamed\n');
  t.is((await site.verify()).length, 2);
  await t.throwsAsync(site.backUp(), { message: /was encrypted, and the plan has no encrypt-to/ });
});

for (const format of ['pax', 'gnu']) {
  testWith('tar')(`GNU tar reads the volumes of a copy in ${format}, wherever they end`, async (t) => {
    const site = await copySite([`format = "${format}"`, 'blocking-factor = 20', ...OFFSITE], {
      M1: undefined,
      ...tapesOf('OFF', 14, 90_000),
    });
    const random = seeded(2);
    truncateSync(join(site.source, 'big'), 250_000);
    await bash('for i in 0 9 20; do dd if=big of=sparse bs=64K count=1 seek=$i status=none; done', {
      cwd: site.source,
    });
    mkdirSync(join(site.source, 'many'));
    for (let i = 0; i < 90; i++) writeFileSync(join(site.source, `many/file-${i}`), random.bytes(1500 + i * 10));
    await site.backUp();
    const [[, copy]] = await site.copies();
    const names = copy
      .split(' ')[1]
      .split(',')
      .sort((a, b) => a.slice(3) - b.slice(3));
    const firstFiles = names.map((name) => Buffer.concat(filesOn(site.image(name))[0]));
    const volumes = firstFiles.filter((bytes) => bytes.subarray(0, 2048).includes(' 1/1 Volume'));
    t.true(volumes.length > 5);
    const to = tempFolder();
    await bash(
      `tar -xpGM -b 20 ${volumes.map((bytes) => `-f ${tempFile('volume', bytes)}`).join(' ')} -C ${to} </dev/null`,
    );
    t.deepEqual(describeTree(to + site.source), describeTree(site.source));
  });
}

test('a copy has its own levels and last verify, and can be asked for by name', async (t) => {
  const site = await copySite(['keep = { last = 1 }', ...OFFSITE, 'levels = [0]', 'keep = { last = 2 }'], {
    ...tapesOf('M', 2, 900_000),
    ...tapesOf('OFF', 4, 760_000),
  });
  const first = await site.backUp({ level: 0 });
  await site.backUp({ level: 1 });
  t.deepEqual(await site.copies(), [['main M1', 'offsite OFF1'], ['main M1']]);
  await site.verify({ copy: 'offsite' });
  const [{ copies }] = await listBackups(join(site.cwd, 'tapewire/backup.toml'));
  t.deepEqual(
    copies.map(({ verified }) => verified instanceof Date),
    [false, true],
  );
  await t.throwsAsync(site.copy({ name: 'other' }), { message: /no copy "other"; its copies are offsite/ });
  await site.restoreWhole(t, { at: first.id, copy: 'offsite' });
  t.regex(site.notices.at(-1), /is read from OFF1 file 0, copy offsite/);
});

test('a backup leaves out the image that it is copied to', async (t) => {
  const site = await copySite(['[[copies]]', 'name = "c"', 'tape = "../src/c.tap"']);
  await site.backUp();
  await site.backUp({ level: 0 });
  t.notRegex(await site.ok('restore --list'), /c\.tap/);
});

test('an archive without members is copied too', async (t) => {
  const site = await copySite(['files = ["../single"]', ...OFFSITE]);
  writeFileSync(join(site.cwd, 'single'), '');
  await site.backUp();
  rmSync(join(site.cwd, 'single'));
  await t.throwsAsync(site.backUp(), { code: 'ERR_INCOMPLETE' });
  t.deepEqual((await site.copies())[1], ['main M1', 'offsite OFF1']);
  t.is((await site.verify({ copy: 'offsite' })).length, 2);
});

test('with one drive, a copy goes through a spool, and the drive gets its tape back', async (t) => {
  const site = await copySite([...ONE_DRIVE, 'spool = "../nowhere"']);
  const { status, stderr } = await site.attempt('backup');
  t.is(status, 2);
  t.regex(
    stderr,
    /copied through the folder \S+nowhere, which cannot take it .*\n.*the backup is stored, but the copy offsite is NOT complete/,
  );
  mkdirSync(join(site.cwd, 'nowhere'));
  await site.backUp();
  t.deepEqual(await site.copies(), [
    ['main M1', 'offsite OFF1'],
    ['main M1', 'offsite OFF1'],
  ]);
  t.deepEqual(readdirSync(join(site.cwd, 'nowhere')), []);
  t.regex(await site.ok('tape list'), /^M1 .*the disk +0 /m);
  await site.lose('M1');
  await site.restoreWhole(t);
});

test('an interrupted copy is taken up by the next, and a rebuild is not misled by what it left', async (t) => {
  const site = await copySite([]);
  await site.backUp();
  writeFileSync(join(site.source, 'large'), seeded(3).bytes(12_000_000));
  await site.backUp();
  site.savePlan(OFFSITE);
  const stop = new AbortController();
  const onProgress = ({ bytes }) => bytes > 2_000_000 && stop.abort();
  await t.throwsAsync(site.copy({ signal: stop.signal, onProgress }), { code: 'ABORT_ERR' });
  t.deepEqual(await site.copies(), [['main M1', 'offsite OFF1'], ['main M1']]);
  t.is((await site.copy()).length, 1);
  await site.lose('M1');
  site.loseCatalog();
  await site.ok('restore --rebuild-catalog');
  await site.restoreWhole(t);
});

test('no tape gets two copies, even where the pools overlap', async (t) => {
  const site = await copySite([], { M1: undefined, M2: undefined });
  site.savePlan(['[[copies]]', 'name = "second"', 'tape = "/dev/nrmt0"', 'tapes = "M*"']);
  await site.backUp();
  t.deepEqual(await site.copies(), [['main M1', 'second M2']]);
  writeFileSync(
    join(site.cwd, 'tapewire/backup.toml'),
    'name = "n"\ntape = "/dev/nrmt0"\nfolders = ["../src"]\ncatalog = "../catalog"',
  );
  await site.ok('tape load M2');
  await site.backUp();
  t.deepEqual((await site.copies())[1], ['main M1']);
});

test('an exported set is enough alone, and is neither added to nor asked for by verify', async (t) => {
  const site = await copySite(OFFSITE, { M1: undefined, ...tapesOf('OFF', 3) });
  await site.backUp();
  await site.backUp();
  t.regex(await site.ok('copy --fresh-tape --export'), /take the tape OFF2 off site/);
  await site.backUp();
  const all = [
    ['main M1', 'offsite OFF1,OFF2'],
    ['main M1', 'offsite OFF1,OFF2'],
    ['main M1', 'offsite OFF1'],
  ];
  t.deepEqual(await site.copies(), all);
  site.loseCatalog();
  await site.ok('restore --rebuild-catalog');
  t.deepEqual(await site.copies(), all);
  await site.lose('M1', 'OFF1');
  await site.restoreWhole(t, { at: (await listBackups(join(site.cwd, 'tapewire/backup.toml')))[1].id });
});

test('verify loads each set of a copy once, however many archives it has', async (t) => {
  const site = await copySite(OFFSITE, { M1: undefined, ...tapesOf('OFF', 3) });
  await site.backUp();
  await site.backUp();
  for (let sets = 0; sets < 2; sets++) await site.copy({ freshTape: true, export: true });
  site.notices.length = 0;
  t.is((await site.verify({ copy: 'offsite' })).length, 2);
  const loaded = site.notices.flatMap((line) => /^loading the tape (\w+)/.exec(line)?.[1] ?? []);
  t.deepEqual(loaded.toSorted(), ['OFF1', 'OFF2', 'OFF3']);
});

test('verify passes over exported tapes, and fails for others that are missing', async (t) => {
  const site = await copySite();
  await site.backUp();
  await site.copy({ export: true });
  await site.lose('OFF1');
  t.regex(await site.ok('verify'), /copy offsite: not read; to read OFF1, which may be off site/);
  await t.throwsAsync(site.verify({ copy: 'offsite' }), { message: /the tape OFF1 is needed/ });
  await site.backUp();
  await site.lose('OFF2');
  await t.throwsAsync(site.verify(), { message: /OFF2/ });
});

for (const [how, loseTape] of Object.entries({
  'has left the changer': (site) => site.lose('OFF1'),
  'has been replaced by a namesake': async (site) => {
    await site.lose('OFF1', 'OFF2');
    await site.ok('tape create OFF1');
  },
  'has been erased': (site) => truncateSync(site.image('OFF1'), 0),
  'has been cut short': (site) => truncateSync(site.image('OFF1'), 131_088),
})) {
  test(`a level is not copied without its base, whose tape ${how}`, async (t) => {
    const site = await copySite();
    await site.backUp();
    await loseTape(site);
    await site.backUp();
    t.is((await site.verify()).length, 2);
    await site.backUp();
    t.is((await site.copy()).length, 0);
    await site.lose('M1');
    await site.restoreWhole(t);
  });
}

test('a set without its level 0 is not exported, and a copy without its base is no success', async (t) => {
  const site = await copySite([]);
  const { id } = await site.backUp();
  await site.backUp();
  await site.forget({ runs: [id] });
  site.savePlan(OFFSITE);
  await t.throwsAsync(site.copy({ freshTape: true, export: true }), { message: /which is gone; make a level 0/ });
  await t.throwsAsync(site.copy(), { message: /in this copy its lower level is gone/ });
});

test('verify reads every set of a copy, and the listing names the damaged one', async (t) => {
  const site = await copySite(OFFSITE, { M1: undefined, ...tapesOf('OFF', 3) });
  await site.backUp();
  await site.copy({ freshTape: true, export: true });
  flipBit(site.image('OFF2'), 'src/big', 9000);
  await t.throwsAsync(site.verify(), { message: /damaged on OFF2/ });
  t.regex(await site.ok('restore --backups'), /offsite .* exported on OFF2; damaged on OFF2/);
  t.like(await site.attempt('verify'), { status: 1 });
  await site.copy({ freshTape: true, export: true });
  await site.ok('verify');
});

test('damage on the tapes that have stayed is mended, though a set is off site', async (t) => {
  const site = await copySite(OFFSITE, { M1: undefined, ...tapesOf('OFF', 3) });
  await site.backUp();
  await site.copy({ freshTape: true, export: true });
  flipBit(site.image('OFF1'), 'src/big', 9000);
  await t.throwsAsync(site.verify());
  t.deepEqual(
    (await site.copy()).map(({ tapes }) => tapes),
    [['OFF3']],
  );
  t.deepEqual(await site.copy(), []);
});

test('verify --source calls deleting safe only with a key that will be left', async (t) => {
  const key = await newKey();
  const site = await copySite([encryptTo(key)]);
  copyFileSync(key.file, join(site.source, 'key'));
  await site.backUp();
  t.regex((await site.attempt('verify --source')).stdout, /NOT safe .* pass --key-file/);
  t.regex((await site.attempt('verify --source --key-file src/key')).stdout, /NOT safe .* would be deleted too/);
  await site.ok(`verify --source --key-file ${key.file}`);
});

test('a set has the last good version of a stream that its backup has missed', async (t) => {
  const site = await copySite(['[[streams]]', 'name = "s"', 'command = "cat ../dump"', ...OFFSITE]);
  writeFileSync(join(site.cwd, 'dump'), 'good');
  await site.backUp();
  rmSync(join(site.cwd, 'dump'));
  await t.throwsAsync(site.backUp({ level: 0 }));
  await site.copy({ freshTape: true });
  await site.lose('M1', 'OFF1');
  t.like(await site.attempt('restore --stdout s --copy offsite'), { status: 1, stdout: 'good' });
});

test('a tape is migrated by copy --tape and forget --tape', async (t) => {
  const site = await copySite([]);
  await site.backUp();
  writeFileSync(join(site.source, 'later'), 'later');
  const { id } = await site.backUp();
  site.savePlan([...OFFSITE, 'levels = [9]']);
  await site.ok('copy --tape M1');
  t.regex(await site.ok('forget --tape M1'), new RegExp(`the backup ${id} is still whole, on OFF1`));
  await site.lose('M1');
  site.savePlan([]);
  await site.restoreWhole(t);
  t.regex(await site.ok('find later'), /OFF1/);
  await t.throwsAsync(site.forget({ copy: 'main' }), { code: 'ERR_USAGE' });
  t.is((await site.forget({ copy: 'offsite' })).dropped.length, 2);
});

test('a rebuild learns of copies by dd, tape by tape', async (t) => {
  const site = await copySite([], { ...tapesOf('M', 2, 500_000), ...tapesOf('NEW', 2) });
  await site.backUp();
  for (const n of [1, 2]) {
    await site.ok(`dd if=${site.image(`M${n}`)} of=${site.image(`NEW${n}`)}`);
    await site.ok('restore --rebuild-catalog');
  }
  t.deepEqual(await site.copies(), [['main M1,M2,NEW1,NEW2']]);
  flipBit(site.image('M2'), 'Volume 2', 9000);
  await site.restoreWhole(t);
  await site.lose('M1', 'M2');
  await site.restoreWhole(t);
  for (const tape of ['M1', 'M2']) t.like(await site.forget({ tape }), { dropped: [], dependants: [] });
  t.is((await site.verify()).length, 1);
});

test('verify --source calls deleting safe only if every copy has the files as they are', async (t) => {
  const site = await copySite([...OFFSITE, 'levels = [0]']);
  const lastLine = async () => {
    const { status, stdout } = await site.attempt('verify --source');
    return `${status} ${stdout.trim().split('\n').at(-1)}`;
  };
  await site.backUp();
  t.regex(await lastLine(), /^0 safe to delete .* 2 intact copies/);
  writeFileSync(join(site.source, 'small'), 'SMALL');
  t.regex(await lastLine(), /^1 NOT safe .*1 changed/);
  await site.backUp();
  t.regex(await lastLine(), /^2 NOT safe .*only 1 of 2 copies/);
  await site.ok('copy --at now');
  truncateSync(site.image('OFF1'), 100_000);
  t.regex(await lastLine(), /^2 NOT safe .*only 1 of 2 copies/);
  await bash('mv src away; mkdir src', { cwd: site.cwd });
  t.regex(await lastLine(), /^2 NOT safe .*src is gone or empty/);
});

test("a copy on another server does not get the plan's token, and a copy's mistakes are named", (t) => {
  const planWith = (...lines) =>
    readPlan(tempFile('plan.toml', ['tape = "a:/dev/nst0"', 'token-file = "/token"', ...lines].join('\n')));
  const copy = (name, tape) => ['[[copies]]', `name = "${name}"`, `tape = "${tape}"`];
  const plan = planWith(...copy('near', 'a:/dev/nst1'), ...copy('far', 'b:/dev/nst0'));
  t.deepEqual(
    ['near', 'far'].map((name) => planOfCopy(plan, name).tokenFile),
    ['/token', undefined],
  );
  t.throws(() => planWith(...copy('x', 'b:/x'), ...copy('X', 'c:/x')), { message: /copies: two have the same name/ });
  t.throws(() => planWith(...copy('main', 'b:/x')), { message: /stands for the plan's own tapes/ });
  t.throws(() => planWith(...copy('x', 'b:/x'), 'levels = [10]'), { message: /copies\[1\]\.levels\[1\]/ });
  t.throws(() => planWith('[copies]', 'name = "x"'), { message: /two pairs of brackets/ });
});
