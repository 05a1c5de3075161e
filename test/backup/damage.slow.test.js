// Damage costs the files that it touches, and each of them is named.
import test from 'ava';
import { linkSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  NO_TAPE_CHANGES,
  backupSite,
  breakRecords,
  contentOf,
  flipBit,
  FRAMED_RECORD,
  restoreAfresh,
  runIdsIn,
  siteWithThreeFiles,
  siteWithTwoTapes,
  throughRelay,
} from '../support/backup-site.js';
import { localSite } from '../support/local-site.js';
import { bash, tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { exactly } from '../support/trees.js';

/** The files lie in the order one, three, two. The third record has only three's data. */
const DAMAGE = {
  'a changed bit in its data': ({ image }) => flipBit(image, 'content of three', 100),
  'a changed bit in its header': ({ image, source }) => flipBit(image, `${source.slice(1)}/three\0`, 3),
  'a changed bit in its time': ({ image, source }) => flipBit(image, `${source.slice(1)}/three\0`, -512 + 20),
  'a record that cannot be read': ({ image }) => flipBit(image, 'GlobalHead', 2 * FRAMED_RECORD - 4),
};

async function damagedSite(t, damage) {
  const site = await backupSite(t);
  const source = tempFolder();
  writeFileSync(join(source, 'one'), contentOf('one'));
  writeFileSync(join(source, 'three'), contentOf('three').repeat(2));
  writeFileSync(join(source, 'two'), contentOf('two'));
  site.savePlan([], source);
  await site.ok('backup --level 0');
  const damaged = { ...site, source, image: site.server.image() };
  damage(damaged);
  return damaged;
}

for (const [what, damage] of Object.entries(DAMAGE)) {
  test.serial(`${what} costs one file, which a restore and verify both name`, async (t) => {
    const site = await damagedSite(t, damage);
    const { status, stderr, tree } = await restoreAfresh(site);
    t.deepEqual({ status, names: readdirSync(tree) }, { status: 2, names: ['one', 'two'] });
    t.regex(stderr, /three: not restored: it is damaged on tape0 file 0/);
    const verified = await site.attempt('verify');
    t.is(verified.status, 2);
    t.regex(verified.stdout, /^DAMAGED: \S+\/three in backup \S+: it is damaged.*\nbackup \S+, level 0: 1 DAMAGED\n$/);
  });
}

for (const what of ['a changed bit in its data', 'a changed bit in its time']) {
  test.serial(`"tapewire tar -x" notices ${what}, and keeps the file that is there`, async (t) => {
    const { source, ok, attempt } = await damagedSite(t, DAMAGE[what]);
    const target = tempFolder();
    mkdirSync(target + source, { recursive: true });
    writeFileSync(`${target}${source}/three`, 'good');
    await ok('mt -f localhost:/dev/nrmt0 rewind');
    const { status, stderr } = await attempt(`tar -xf localhost:/dev/nrmt0 -C ${target}`);
    t.is(status, 2);
    t.regex(stderr, /three: it is damaged/);
    t.is(readFileSync(`${target}${source}/three`, 'utf8'), 'good');
    t.deepEqual(readdirSync(target + source), ['one', 'three', 'two']);
  });
}

test.serial('"tapewire tar -x" restores a backup over two tapes exactly', async (t) => {
  const { source, ok, env } = await siteWithTwoTapes(t);
  await ok('backup --level 0');
  await ok('tape load a b');
  const target = tempFolder();
  await bash(`tapewire tar -xM -F 'tapewire mt offline' -C ${target}`, {
    env: { ...env, TAPE: 'localhost:/dev/rmt0' },
  });
  t.deepEqual(exactly(target + source), exactly(source));
});

for (const zeros of [1536, 4096]) {
  test.serial(`"tapewire tar -x" leaves out the two files that ${zeros} zeros touch, and reads on`, async (t) => {
    const { image, source, attempt } = await siteWithThreeFiles(t);
    const bytes = readFileSync(image);
    const header = bytes.indexOf(`${source.slice(1)}/three\0`) - 1024;
    writeFileSync(image, bytes.fill(0, header - 1024, header - 1024 + zeros));
    const target = tempFolder();
    t.like(await attempt(`tar -xf ${image} -C ${target}`), { status: 2 });
    t.deepEqual(readdirSync(target + source), ['two']);
  });
}

test.serial('a damaged label costs no file', async (t) => {
  const site = await siteWithThreeFiles(t);
  flipBit(site.image, ' L0 1/1', -3);
  t.like(await site.attempt('verify'), { status: 1 });
  const { status, tree } = await restoreAfresh(site);
  t.is(status, 0);
  t.deepEqual(exactly(tree), exactly(site.source));
});

test.serial('a damaged file replaces nothing, and the offered command restores its older copy', async (t) => {
  const { source, image, env, ok, attempt } = await siteWithThreeFiles(t);
  writeFileSync(join(source, 'two'), contentOf('a later two'));
  await ok('backup --level 1');
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  flipBit(image, 'content of a later two');
  const { stderr } = await attempt(`restore --to ${target}`);
  t.deepEqual(exactly(target + source), exactly(source));
  await bash(/to restore it: (.*)/.exec(stderr)[1], { env });
  t.is(readFileSync(`${target}${source}/two`, 'utf8'), contentOf('two'));
});

/** The latest backup is intact, and lies behind one with a hundred damaged places. */
async function siteBehindMuchDamage(t) {
  const site = await backupSite(t);
  const large = join(site.source, 'large');
  writeFileSync(large, Buffer.alloc(16 << 20, 'large '));
  await site.ok('backup --level 0');
  writeFileSync(large, 'small now');
  await site.ok('backup --level 0');
  breakRecords(site.server.image(), 'large large', 100);
  return site;
}

test.serial('a hundred damaged places in one archive do not hide the archives behind it', async (t) => {
  const site = await siteBehindMuchDamage(t);
  const { status, tree } = await restoreAfresh(site);
  t.is(status, 0);
  t.deepEqual(exactly(tree), exactly(site.source));
});

test.serial('files that a stuck drive cannot reach are named, and are not called damaged', async (t) => {
  const site = await siteBehindMuchDamage(t);
  // With these blocks no record between the damaged ones can be read either.
  await site.ok('mt -f localhost:/dev/nrmt0 setblk 512');
  const restored = await restoreAfresh(site);
  t.is(restored.status, 2);
  t.regex(restored.stderr, /large: not restored: the drive cannot get past damage in file 0/);
  const verified = await site.attempt('verify');
  t.is(verified.status, 2);
  t.regex(verified.stdout, /NOT CHECKED: \S+large /);
  t.notRegex(verified.stdout, /DAMAGED/);
});

test.serial('a cut link leaves whole files and nothing else', async (t) => {
  const site = await backupSite(t, [], { resumeTimeout: 2 });
  const large = Buffer.alloc(8 << 20, 'x');
  writeFileSync(join(site.source, 'docs/large'), large);
  await site.ok('backup --level 0');
  const { relay, attempt } = await throughRelay(t, site);
  relay.cutAfter = 4 << 20;
  const { status, tree } = await restoreAfresh({ ...site, attempt });
  t.is(status, 2);
  t.deepEqual(readdirSync(join(tree, 'docs')), ['deep', 'file 1', 'file 3', 'file 5']);
});

test.serial('a tape that is not to be had costs only the files on it', async (t) => {
  const site = await siteWithTwoTapes(t);
  await site.ok('backup --level 0');
  site.savePlan([]);
  await site.ok('tape delete a');
  const { status, stderr, tree } = await restoreAfresh(site);
  t.is(status, 2);
  t.regex(stderr, /big.bin: not restored: the tape a is needed/);
  t.deepEqual(readdirSync(tree), ['docs', 'empty', 'link']);
});

test.serial('verify names a hard link to a file that it could not check', async (t) => {
  const { source, ok, attempt, savePlan } = await siteWithTwoTapes(t);
  linkSync(join(source, 'big.bin'), join(source, 'second-name'));
  await ok('backup --level 0');
  savePlan([NO_TAPE_CHANGES]);
  t.regex((await attempt('verify')).stdout, /NOT CHECKED: \S+second-name .* hard link/);
});

test.serial('verify names the later runs that need a damaged file, and no others', async (t) => {
  const { source, image, ok, attempt } = await siteWithThreeFiles(t);
  await ok('backup --level 1');
  writeFileSync(join(source, 'two'), 'changed');
  await ok('backup --level 1');
  flipBit(image, 'content of two');
  const [first, second] = runIdsIn(await ok('restore --backups'));
  const { stdout } = await attempt(`verify --at ${first}`);
  t.deepEqual(runIdsIn(stdout), [first, second]);
  t.regex(stdout, /level 1: 1 DAMAGED in the lower levels/);
});

test.serial('verify --tape needs no other tape while all is intact', async (t) => {
  const { ok, savePlan } = await siteWithTwoTapes(t);
  await ok('backup --level 0');
  savePlan([NO_TAPE_CHANGES]);
  t.regex(await ok('verify --tape b'), /^backup \S+, level 0: intact\n$/);
});

test.serial('verify --tape names a damaged file that begins on another tape', async (t) => {
  const { source, server, ok, attempt } = await siteWithTwoTapes(t);
  writeFileSync(join(source, 'big.bin'), `${'x'.repeat(340_000)}its end`);
  await ok('tape create c');
  await ok('tape load a c');
  await ok('backup --level 0');
  flipBit(server.image('c'), 'its end');
  t.regex((await attempt('verify --tape c')).stdout, /^DAMAGED: \S+big\.bin in .*\nbackup/);
});

const LARGE_DAMAGE = {
  'a record that cannot be read': [(image) => flipBit(image, 'GlobalHead', 10 * FRAMED_RECORD - 4), 65536],
  'a changed bit': [(image) => flipBit(image, 'GlobalHead', 10 * FRAMED_RECORD + 100), 1],
  'a damaged header': [(image) => flipBit(image, '/film\0', 3), 0],
};

for (const [what, [damage, mostWrong]] of Object.entries(LARGE_DAMAGE)) {
  test.serial(`after ${what}, what is left of a large file is saved privately, each byte in its place`, async (t) => {
    const site = localSite();
    const film = seeded(1).bytes(2_000_000);
    writeFileSync(join(site.source, 'film'), film);
    writeFileSync(join(site.source, 'later'), 'whole');
    const [id] = runIdsIn(await site.ok('backup'));
    damage(join(site.cwd, 't.tap'));
    const { status, stderr, tree } = await restoreAfresh(site);
    t.is(status, 2);
    t.regex(stderr, /film: what is left of it is saved as/);
    t.deepEqual(readdirSync(tree), ['a', `film.damaged-${id}`, 'later']);
    const saved = readFileSync(join(tree, `film.damaged-${id}`));
    t.is(saved.length, film.length);
    t.true(saved.filter((byte, at) => byte !== film[at]).length <= mostWrong);
    t.is(statSync(join(tree, `film.damaged-${id}`)).mode & 0o777, 0o600);
  });
}
