import test from 'ava';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listBackups } from 'tapewire/backup';
import { backupSite, restoreAfresh, throughRelay } from '../support/backup-site.js';
import { encryptedSite, encryptTo, newKey, restoreAndCompare, TAPE_HOOK } from '../support/encrypted-site.js';
import { verifyAndList, WHOLE, writeRandomFiles } from '../support/encrypted-site.js';
import { filesOn } from '../support/images.js';
import { testWith } from '../support/needs.js';
import { bash, run, tempFolder, tempPath } from '../support/programs.js';
import { seeded } from '../support/random.js';

const levelsOf = async ({ planFile }) => (await listBackups(planFile)).map(({ level }) => level);

testWith(
  'age',
  'age-keygen',
  'zstd',
  'tar',
)('each recipient opens a backup, here and in age', async (t) => {
  const site = await encryptedSite();
  const file = tempPath('stock.key');
  const stockKey = { file, recipient: (await bash(`age-keygen -o ${file}; age-keygen -y ${file}`)).trim() };
  site.savePlan([encryptTo(site.key, stockKey)]);
  await site.ok('backup');
  const [archive, index] = filesOn(site.image).map((records) => Buffer.concat(records));
  for (const key of [site.key, stockKey]) {
    const opening = `tar -xO -f - | age -d -i ${key.file} | zstd -d`;
    t.is(await bash(`${opening} | tar -xO -f -`, { input: archive }), 'first');
    t.regex(await bash(`${opening} | tar -t -f -`, { input: index }), /manifest\.json/);
    t.like(await restoreAndCompare(site, `--key-file ${key.file}`), WHOLE);
  }
  const stranger = await newKey();
  t.not((await run('bash', ['-c', `tar -xO -f - | age -d -i ${stranger.file}`], { input: archive })).status, 0);
});

testWith('setfattr')('only labels are in clear, also where data and the index change volume', async (t) => {
  const key = await newKey();
  const site = await backupSite(t);
  const source = tempFolder();
  const random = seeded(1);
  const tapes = [...'abcdefghijklmnop'];
  for (let i = 0; i < 1000; i++) writeFileSync(join(source, `secret${random.bytes(100).toString('hex')}`), '');
  writeFileSync(join(source, 'secret-name'), 'secret content '.repeat(10_000));
  await bash('setfattr -n user.secret -v secret-value secret-name; ln -s secret-target link', { cwd: source });
  site.savePlan([TAPE_HOOK, encryptTo(key), 'compress = false'], source);
  await site.ok(`tape create ${tapes.join(' ')} --capacity 200K`);
  await site.ok(`tape load ${tapes.join(' ')}`);
  await site.ok('backup');
  const files = tapes.flatMap((tape) => filesOn(site.server.image(tape))).filter((records) => records.length > 0);
  const labels = files.map(([first]) => first.toString('latin1', 0, 100));
  t.regex(labels.join('\n'), /1\/1 Volume 2/);
  t.regex(labels.join('\n'), /index Volume 2/);
  const bytes = Buffer.concat(files.flat());
  const gzipStart = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0]);
  for (const text of ['secret', source, 'manifest', 'index.gz', key.recipient, gzipStart]) {
    t.false(bytes.includes(text), `${text}`);
  }
  site.loseCatalog();
  site.savePlan([], source);
  await site.ok(`restore --rebuild-catalog --key-file ${key.file}`);
  t.like(await restoreAndCompare({ ...site, source }, `--key-file ${key.file}`), WHOLE);
});

test.serial('levels, find and verify need no private key', async (t) => {
  const site = await encryptedSite(['verify = true']);
  await site.ok('backup');
  writeRandomFiles(site.source, 2);
  await site.ok('backup');
  t.deepEqual(await levelsOf(site), [0, 1]);
  t.regex(await site.ok('find file-101'), /src\/file-101/);
  t.like(await verifyAndList(site, '--all'), { status: 0, stderr: '' });
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});

test.serial('a missing or wrong key is not taken for damage, and a restore then makes nothing', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  const wrongKey = `--key-file ${(await newKey()).file}`;
  const missing = await site.attempt('restore --to out');
  const wrong = await site.attempt(`restore --to out ${wrongKey}`);
  const verified = await verifyAndList(site, wrongKey);
  t.deepEqual([missing.status, wrong.status, verified.status, verified.damaged], [2, 2, 2, []]);
  t.regex(missing.stderr, /is encrypted; pass .* --key-file/);
  t.regex(wrong.stderr, new RegExp(`encrypted to another key.*${site.key.recipient}`));
  t.regex(verified.stdout, /NOT CHECKED.*encrypted to another key/);
  t.false(existsSync(join(site.cwd, 'out')));
  t.regex(await site.ok('backup'), /level 1/);
});

test.serial('a change of recipients starts a level 0, and a change of their order does not', async (t) => {
  const site = await encryptedSite();
  const other = await newKey();
  for (const keys of [[], [site.key], [site.key, other], [other, site.key], [other]]) {
    site.savePlan(keys.length > 0 ? [encryptTo(...keys)] : []);
    await site.ok('backup');
  }
  t.deepEqual(await levelsOf(site), [0, 0, 0, 1, 0]);
  t.like(await restoreAndCompare(site, `--key-file ${other.file}`), WHOLE);
});

test.serial('a plan that has lost encrypt-to writes nothing until that is confirmed, once', async (t) => {
  const site = await encryptedSite();
  await site.ok('backup');
  const before = readFileSync(site.image);
  site.savePlan([]);
  const { status, stderr } = await site.attempt('backup --level 0');
  t.is(status, 2);
  t.regex(stderr, /was encrypted, and the plan has no encrypt-to.*--stop-encrypting/);
  t.true(readFileSync(site.image).equals(before));
  await site.ok('backup --stop-encrypting');
  await site.ok('backup');
  t.deepEqual(await levelsOf(site), [0, 0, 1]);
  t.like(await restoreAndCompare(site), WHOLE);
});

const SETTINGS = [
  { title: 'compress alone shrinks a backup', encrypts: false, lines: ['compress = true'], shrinks: true },
  { title: 'encryption compresses by default', encrypts: true, lines: [], shrinks: true },
  { title: 'encryption can do without compression', encrypts: true, lines: ['compress = false'], shrinks: false },
];

for (const { title, encrypts, lines, shrinks } of SETTINGS) {
  test.serial(`${title}, which restores after a rebuild`, async (t) => {
    const site = await encryptedSite(lines);
    const words = encrypts ? [site.withKey] : [];
    if (!encrypts) site.savePlan(lines);
    writeFileSync(join(site.source, 'text'), 'some words '.repeat(200_000));
    await site.ok('backup');
    t.is(statSync(site.image).size < 200_000, shrinks);
    site.loseCatalog();
    await site.ok(['restore --rebuild-catalog', ...words].join(' '));
    t.like(await restoreAndCompare(site, ...words), WHOLE);
  });
}

test.serial('one small file out of 300 MB costs under 3 MB of reading', async (t) => {
  const key = await newKey();
  const site = await backupSite(t, [encryptTo(key)]);
  const noise = seeded(1).bytes(150_000_000);
  writeFileSync(join(site.source, 'large-before'), noise);
  writeFileSync(join(site.source, 'small'), 'wanted');
  writeFileSync(join(site.source, 'vast-behind'), noise);
  await site.ok('backup');
  t.true(statSync(site.server.image()).size > 300_000_000);
  const { relay, attempt } = await throughRelay(t, site);
  const { tree } = await restoreAfresh({ ...site, attempt }, '--key-file', key.file, '*/small');
  t.is(readFileSync(join(tree, 'small'), 'utf8'), 'wanted');
  t.true(relay.bytesToClient < 3_000_000, `${relay.bytesToClient}`);
});
