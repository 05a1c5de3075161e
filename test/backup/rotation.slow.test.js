import test from 'ava';
import { appendFileSync, cpSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { backUp, forget, verify } from 'tapewire/backup';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { namesInStack } from '../../dist/shared/device/changer.js';
import { restoreAfresh } from '../support/backup-site.js';
import { encryptTo, newKey, restoreAndCompare, WHOLE } from '../support/encrypted-site.js';
import { MARK, record } from '../support/images.js';
import { World } from '../support/mishaps/world.js';
import { otherHosts } from '../support/other-hosts.js';
import { ROOT, tempFolder } from '../support/programs.js';
import { rotatingSite } from '../support/rotating-site.js';
import { exactly, plainTree } from '../support/trees.js';

const POOL = 'tapes = "P*"';
const KEEP_ONE = 'keep = { last = 1 }';
const FOREIGN = Buffer.concat([record('precious'), MARK]);

test.serial('a run appends, then takes a blank tape, and then recycles the oldest', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  t.deepEqual(await site.fullDumps(8), ['P1', 'P1', 'P1,P2', 'P2', 'P2,P3', 'P3', 'P3,P1', 'P1']);
  t.is(site.content('tape0').length, 0);
  t.is((await verify(site.planFile, { ...site.options, all: true })).length, 5);
  t.deepEqual(exactly((await restoreAfresh(site)).tree), exactly(site.source));
});

test.serial('encrypted tapes are recycled without the private key, and what is kept restores with it', async (t) => {
  const key = await newKey();
  const site = await rotatingSite([POOL, KEEP_ONE, encryptTo(key)]);
  t.deepEqual(await site.fullDumps(8), ['P1', 'P1', 'P1,P2', 'P2', 'P2,P3', 'P3', 'P3', 'P3,P1']);
  const kept = await site.ids();
  t.is(kept.length, 5);
  t.like(await site.attempt('verify --all'), { status: 0 });
  for (const id of kept) t.like(await restoreAndCompare(site, `--at ${id} --key-file ${key.file}`), WHOLE);
});

test.serial('without keep nothing is recycled, and a run with no tape says what is kept and why', async (t) => {
  const site = await rotatingSite([POOL], ['P1']);
  await site.fullDumps(2);
  const before = await site.ids();
  const { status, stderr } = await site.attempt('backup --level 0');
  t.is(status, 2);
  t.regex(stderr, new RegExp(`P1: .*is full; it keeps ${before[0]} \\(the plan has no "keep"\\)`));
  t.deepEqual(await site.ids(), before);
  t.like(await site.attempt('verify --all'), { status: 0 });
});

test.serial('the only backup is not given up for the next one', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE], ['P1', 'P2']);
  writeFileSync(join(site.source, 'big'), Buffer.alloc(400_000, 'x'));
  await site.fullDumps(1);
  await t.throwsAsync(site.backUp({ level: 0 }), { code: 'ERR_NO_TAPE' });
  t.like(await site.attempt('verify'), { status: 0 });
});

/** Each makes P1 unfit to be recycled, though its runs have all expired. */
const UNFIT_TAPES = {
  'is protected': [(site) => site.ok('tape protect P1'), /P1: it is protected/],
  'is append-only': [(site) => site.ok('tape protect P1 --append-only'), /P1: it is append-only/],
  "has another program's file behind ours": [(site) => appendFileSync(site.image('P1'), FOREIGN), /P1: .*no backup of/],
  'has a backup that the catalog has lost': [
    async (site) => rmSync(join(site.cwd, 'catalog', (await site.ids())[0]), { recursive: true }),
    /P1: .*not in the catalog/,
  ],
  'cannot be read': [
    (site) => writeFileSync(site.image('P1'), Buffer.concat([record('bad', 0x80000000), site.content('P1')])),
    /P1: .*cannot be read/,
  ],
  "has been refilled by another host's plan": [
    async (site) => {
      writeFileSync(site.image('P1'), '');
      writeFileSync(
        join(site.cwd, 'other.toml'),
        'tape = "/dev/nrmt0"\ntapes = "P1"\nfolders = ["src"]\ncatalog = "other"',
      );
      await site.ok('backup --plan other.toml');
    },
    /P1: it holds backups of the plan "tapewire@/,
  ],
};

for (const [what, [arrange, message]] of Object.entries(UNFIT_TAPES)) {
  test.serial(`an expired tape that ${what} is left alone`, async (t) => {
    const site = await rotatingSite([POOL, KEEP_ONE], ['P1', 'P2']);
    await site.fullDumps(4);
    await arrange(site);
    const before = site.content('P1');
    await t.throwsAsync(site.backUp({ level: 0 }), { code: 'ERR_NO_TAPE' });
    t.regex(site.notices.join('\n'), message);
    t.true(site.content('P1').equals(before));
  });
}

test.serial('a run does not append behind what another program has added to its tape', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  await site.fullDumps(1);
  appendFileSync(site.image('P1'), FOREIGN);
  t.deepEqual((await site.backUp()).tapes, ['P2']);
});

test.serial('a pool that matches no tape is named, and the tape in the drive is not taken', async (t) => {
  const site = await rotatingSite(['tapes = "p*"']);
  const { status, stderr } = await site.attempt('backup', '\n');
  t.is(status, 2);
  t.regex(stderr, /tape0 is left alone: it is not in the plan's pool[^]*no tape that matches p\*/);
  t.is(site.content('tape0').length, 0);
});

test.serial('the tapes of an interrupted run are used again, though the plan keeps everything', async (t) => {
  const site = await rotatingSite([POOL], ['P1']);
  const stop = new AbortController();
  await t.throwsAsync(site.backUp({ signal: stop.signal, onProgress: () => stop.abort() }), { code: 'ABORT_ERR' });
  t.deepEqual(await site.fullDumps(2), ['P1', 'P1']);
});

test.serial('a rebuild takes what is left of recycled runs for no loss, and rotation goes on', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  await site.fullDumps(7);
  const before = await site.ids();
  rmSync(join(site.cwd, 'catalog'), { recursive: true });
  await site.ok('restore --rebuild-catalog');
  t.deepEqual(await site.ids(), before);
  t.regex((await site.fullDumps(4)).join(), /P2/);
});

test.serial('on-tape-change is told which tape to load, and its choice is checked', async (t) => {
  const hook = 'tapewire tape load "${TAPEWIRE_TAPE:-$(cat blank)}" -f "$TAPE" && echo "$TAPEWIRE_TAPE" >>asked';
  const site = await rotatingSite([POOL, KEEP_ONE, `on-tape-change = '${hook}'`], ['P1', 'P2']);
  for (const blank of ['P1', 'P1', 'P2', 'P2', 'P2']) {
    writeFileSync(join(site.cwd, 'blank'), blank);
    await site.ok('backup --level 0');
  }
  t.is(readFileSync(join(site.cwd, 'asked'), 'utf8'), '\n\nP1\n');
});

test.serial('forget names what depended on a run, and the next level does not build on it', async (t) => {
  const site = await rotatingSite([POOL]);
  const full = await site.backUp();
  const level = await site.backUp();
  t.regex(await site.ok(`forget ${full.id} --dry-run`), /would be forgotten/);
  const { stdout, stderr } = await site.attempt(`forget ${full.id.toLowerCase()}`);
  t.regex(stdout, new RegExp(`${level.id} needs ${full.id}`));
  t.regex(stderr, /no whole backup is left/);
  t.deepEqual(await site.ids(), [level.id]);
  t.like(await site.backUp(), { level: 0 });
});

test.serial(
  'forget --tape drops what lay on it, marks what lay on it in part, and frees a returned tape',
  async (t) => {
    const site = await rotatingSite([POOL], ['P1', 'P2']);
    await site.fullDumps(3);
    const [first, second, spanning] = await site.ids();
    const outcome = await forget(site.planFile, { tape: 'P1' });
    t.deepEqual(outcome, {
      dropped: [first, second],
      elsewhere: [],
      dependants: [{ run: spanning, needs: ['P1'] }],
      hasWholeBackup: false,
    });
    t.regex(await site.ok('restore --backups'), /partly lost/);
    await site.fullDumps(1);
    await site.ok(`forget ${spanning}`);
    t.deepEqual(await site.fullDumps(1), ['P2,P1']);
  },
);

for (const words of [
  'forget',
  'forget nonsense',
  'forget --tape P9',
  'forget ID nonsense',
  'forget ID --tape P1',
  'forget --tape P2 --tape P1',
]) {
  test.serial(`"${words}" forgets nothing, and gives status 2`, async (t) => {
    const site = await rotatingSite([POOL]);
    const { id } = await site.backUp();
    t.like(await site.attempt(words.replace('ID', id)), { status: 2 });
    t.deepEqual(await site.ids(), [id]);
  });
}

test.serial('a dry run names the level, the amount and the tapes, and changes nothing', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE, 'on-start = "touch ran"', 'on-finish = "touch ran"'], ['P1', 'P2']);
  t.regex(
    await site.ok('backup --dry-run'),
    /^A level 0 would store about 10\d.* KiB:\n.*src: 1 file, .*\n.*\n {2}P1: blank/,
  );
  t.false(existsSync(join(site.cwd, 'catalog')) || existsSync(join(site.cwd, 'ran')));
  site.savePlan([POOL, KEEP_ONE]);
  await site.fullDumps(4);
  const before = [site.content('P1'), await site.ids()];
  t.regex(await site.ok('backup --dry-run --level 0'), /P2: appended to.*\n {2}P1: RECYCLED/);
  writeFileSync(join(site.source, 'new'), 'new');
  t.regex(await site.ok('backup --list'), /^\S+\/src\/new\nA level 1 on top of/);
  site.savePlan([POOL]);
  const { status, stdout } = await site.attempt('backup --dry-run --level 0');
  t.is(status, 2);
  t.regex(stdout, /would FAIL[^]*P1: it keeps/);
  t.deepEqual([site.content('P1'), await site.ids()], before);
});

test.serial("a run that finds its lower level's tape written over stores everything", async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  await site.fullDumps(1);
  writeFileSync(site.image('P1'), FOREIGN);
  t.like(await site.backUp(), { level: 0, tapes: ['P2'] });
});

test.serial("a run that finds its lower level's tape blank stores everything, and so says its dry run", async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  await site.fullDumps(3);
  writeFileSync(site.image('P1'), '');
  t.regex(await site.ok('backup --dry-run'), /^A level 0/);
  t.like(await site.backUp(), { level: 0 });
});

test.serial('nothing is recycled for the sake of a backup that has been written over on another tape', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE], ['P1', 'P2', 'P3']);
  await site.fullDumps(5);
  writeFileSync(site.image('P2'), FOREIGN);
  writeFileSync(join(site.source, 'more'), Buffer.alloc(250_000, 'x'));
  await t.throwsAsync(site.backUp({ level: 0 }), { code: 'ERR_NO_TAPE' });
  const [, second] = await site.ids();
  t.like(await restoreAfresh(site, '--at', second), { status: 0 });
});

/** P1 holds an expired full dump, P2 the latest one, and P3 has nearly filled with a level 1. */
async function siteAboutToRecycle() {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  const old = await site.backUp({ level: 0 });
  await site.ok('tape protect P1');
  await site.backUp({ level: 0 });
  await site.ok('tape unprotect P1');
  await site.ok('tape protect P2');
  writeFileSync(join(site.source, 'more'), Buffer.alloc(200_000, 'x'));
  await site.backUp({ level: 1 });
  await site.ok('tape unprotect P2');
  return { ...site, old };
}

for (const [fate, arrange] of Object.entries({
  deleted: (site) => site.ok('tape delete P2'),
  'kept from loading': (site) => writeFileSync(`${site.image('P2')}.json`, '{'),
})) {
  test.serial(`when the latest full dump's tape is ${fate}, the newest one that can be found is kept`, async (t) => {
    const site = await siteAboutToRecycle();
    await arrange(site);
    await t.throwsAsync(site.backUp({ level: 1 }), { code: 'ERR_NO_TAPE' });
    t.regex(site.notices.join(), /P1: it keeps .*no later backup could be found/);
    t.like(await restoreAfresh(site, '--at', site.old.id), { status: 0 });
  });
}

test.serial('an expired tape that was taken for lost is not recycled unchecked either', async (t) => {
  const site = await siteAboutToRecycle();
  const image = site.content('P1');
  writeFileSync(site.image('P1'), '');
  await site.attempt('verify --tape P1');
  writeFileSync(site.image('P1'), image);
  writeFileSync(site.image('P2'), FOREIGN);
  await site.backUp({ level: 1 }).catch(() => undefined);
  t.like(await restoreAfresh(site, '--at', site.old.id), { status: 0 });
});

test.serial('the last copy of a host that is down is checked before an older one is recycled', async (t) => {
  const hosts = otherHosts();
  const site = await rotatingSite([]);
  const folders = JSON.stringify([site.source, `db1:${plainTree(1, 3000)}`]);
  const backUpOn = (tapes) => {
    writeFileSync(
      site.planFile,
      `tape = "/dev/nrmt0"\ncatalog = "../catalog"\nfolders = ${folders}\ntapes = "${tapes}"\n${KEEP_ONE}`,
    );
    return site.backUp({ level: 0, sshCommand: hosts.ssh }).catch((error) => error);
  };
  const { id } = await backUpOn('P1');
  await backUpOn('P2');
  hosts.takeDown('db1');
  await backUpOn('P3');
  writeFileSync(site.image('P2'), FOREIGN);
  await backUpOn('P[12]');
  t.like(await restoreAfresh(site, '--at', id), { status: 0 });
});

test.serial('a night with another tape of the same name costs none of the runs on the real one', async (t) => {
  const site = await rotatingSite([POOL, 'keep = { months = 12 }'], ['P1']);
  rmSync(join(site.source, 'big'));
  const real = [await site.backUp({}, 90), await site.backUp({}, 45)];
  const image = site.content('P1');
  writeFileSync(site.image('P1'), '');
  await site.backUp({}, 1);
  writeFileSync(site.image('P1'), image);
  await site.backUp();
  for (const { id } of real) t.like(await restoreAfresh(site, '--at', id), { status: 0 });
});

test.serial('a copy of the catalog from the middle of a run does not give that run free', async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE], ['P1']);
  const [catalog, copy] = ['catalog', 'copy'].map((name) => join(site.cwd, name));
  await site.backUp({ onProgress: () => existsSync(copy) || cpSync(catalog, copy, { recursive: true }) });
  rmSync(catalog, { recursive: true });
  renameSync(copy, catalog);
  await t.throwsAsync(site.backUp(), { code: 'ERR_NO_TAPE' });
  await site.ok('restore --rebuild-catalog');
  t.like(await site.backUp(), { level: 1 });
});

test.serial("two plans that share a catalog are warned, and do not expire each other's runs", async (t) => {
  const site = await rotatingSite([POOL, KEEP_ONE]);
  const otherPlan = join(site.cwd, 'tapewire/other.toml');
  cpSync(site.planFile, otherPlan);
  const { id } = await site.backUp();
  await backUp(otherPlan, { ...site.options, level: 0 });
  t.regex(site.notices.join(), /was made by the plan \S+backup\.toml/);
  t.notRegex(await site.ok(`restore --backups --plan ${otherPlan}`), /expired/);
  rmSync(site.planFile);
  t.regex(await site.ok(`restore --backups --plan ${otherPlan}`), new RegExp(`${id}.*expired`));
});

test.serial("the manual's on-tape-change passes over a missing tape, and keeps the stack", async (t) => {
  const [hook] = /^on-tape-change = .*$/m.exec(readFileSync(join(ROOT, 'docs/backup-reference.md'), 'utf8'));
  const site = await rotatingSite([POOL, 'keep = { last = 9 }', hook], ['P1', 'P2', 'P3', 'P4']);
  await site.ok('tape load P1 P2 P3 P4');
  for (let night = 0; night < 7; night++) {
    if (night === 6) site.savePlan([POOL, KEEP_ONE, hook]);
    if (night === 6) await site.ok('tape delete P1');
    await site.ok('backup --level 0');
  }
  t.deepEqual(namesInStack(await site.json('tape list')), ['P2', 'P4']);
});

// This one comes last, since the drives of this process stay nameless.
test.serial('with no changer, a cartridge is asked for by its name, and a kept one is not overwritten', async (t) => {
  const site = await rotatingSite([KEEP_ONE, 'on-tape-change = "true"'], ['P1', 'P2']);
  const changer = await openChanger('/dev/nrmt0', site.options);
  await changer.load('P1');
  new World({ root: tempFolder(), nameless: true });
  const asked = [];
  const offers = ['P2', 'P2', 'P1'];
  const changeTape = async ({ tape }) => {
    asked.push(tape);
    await changer.load(offers.shift());
    return true;
  };
  const plan = readPlan(site.planFile);
  const runs = [];
  while (runs.length < 5) runs.push((await runBackup(plan, { ...site.options, changeTape, level: 0 })).run);
  const firstName = runs[0].archives[0].volumes[0].tape;
  t.regex(firstName, /^tapewire-\d{8}-\d{6}-1\.1$/);
  t.deepEqual(asked.slice(0, 2), [undefined, firstName]);
  t.deepEqual(await site.ids(), [runs[3].id, runs[4].id]);
  await t.notThrowsAsync(backUp(site.planFile, site.options));
});
