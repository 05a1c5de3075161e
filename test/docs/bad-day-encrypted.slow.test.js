// GNU tar, mt, age and zstd alone restore an encrypted backup from two tapes, by the recipe of docs/bad-day.md.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { siteWithTwoTapes } from '../support/backup-site.js';
import { encryptTo, newKey, TAPE_HOOK } from '../support/encrypted-site.js';
import { blocksOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { bash, RSH, start, tempFile, tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { exactly } from '../support/trees.js';

const test = testWith('tar', 'mt-gnu', 'age', 'zstd', 'setfattr');
const RECIPE = blocksOf('docs/bad-day.md', 'sh').find((block) => block.includes('age -d'));
const STOCK = `mt() { mt-gnu --rsh-command=${RSH} "$@"; }; tar() { command tar --rsh-command=${RSH} "$@"; }`;

/** Runs a recipe in `cwd` as a person would, who changes the tape when tar asks. Returns the folder for /mnt/new. */
async function follow(t, recipe, { env, ok }, cwd) {
  const target = tempFolder();
  const script = recipe.replace('/dev/nst0', 'localhost:/dev/nrmt0').replace('/mnt/new', target);
  await ok('tape load a');
  const shell = start('bash', ['-ec', `${STOCK}\n${script}`], { env, cwd, input: null });
  await shell.waitFor(/Prepare volume #2/);
  await ok('tape load b');
  shell.child.stdin.end('\n');
  const { status, stderr } = await shell.done;
  t.is(status, 0, stderr);
  t.notRegex(stderr, /(age|zstd|tar): /);
  return target;
}

test('the recipe restores an encrypted backup from two tapes, with its attributes', async (t) => {
  const key = await newKey();
  const site = await siteWithTwoTapes(t);
  site.savePlan([TAPE_HOOK, encryptTo(key)]);
  await bash('setfattr -n user.note -v kept big.bin', { cwd: site.source });
  await site.ok('backup');
  const tree = (await follow(t, RECIPE, site, dirname(key.file))) + site.source;
  t.deepEqual(exactly(tree), exactly(site.source));
  t.is(await bash('getfattr --only-values -n user.note big.bin', { cwd: tree }), 'kept');
});

test('without age, the recipe restores a backup that is only compressed', async (t) => {
  const site = await siteWithTwoTapes(t);
  site.savePlan([TAPE_HOOK, 'compress = true']);
  await site.ok('backup');
  const target = await follow(t, RECIPE.replace(/\| age [^|]+/, ''), site, tempFolder());
  t.deepEqual(exactly(target + site.source), exactly(site.source));
});

test('with the other ending, the recipe restores an encrypted stream', async (t) => {
  const key = await newKey();
  const site = await siteWithTwoTapes(t);
  const dump = tempFile('dump', seeded(1).bytes(350_000));
  const stream = ['[[streams]]', 'name = "dump"', `command = "cat ${dump}"`];
  site.savePlan([TAPE_HOOK, encryptTo(key), ...stream], tempFolder());
  await site.ok('backup');
  const recipe = RECIPE.replace('asf 0', 'asf 1').replace(/tar -xpG.*/, 'tar -xO -f - >/mnt/new/dump');
  const target = await follow(t, recipe, site, dirname(key.file));
  t.true(readFileSync(join(target, 'dump')).equals(readFileSync(dump)));
});
