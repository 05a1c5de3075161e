// Whenever nothing was stored, the status is 2. If the plan can be read, on-finish raises the alarm too.
import test from 'ava';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { localSite, testAsRoot } from '../support/local-site.js';

const ALARM = 'on-finish = "echo alarm $TAPEWIRE_STATUS"';

const MISTAKES = {
  'a mistyped flag': { flags: '--level 0 --overwite', message: /overwite/ },
  'a level out of range': { flags: '--level 10', message: /--level/ },
  '--overwrite with rotation': { lines: ['tapes = "*"'], flags: '--overwrite', message: /tapewire forget/ },
  'an on-start that fails': { lines: ['on-start = "exit 3"'], message: /on-start: .* ended with 3/ },
};

for (const [mistake, { lines = [], flags = '--level 0', message }] of Object.entries(MISTAKES)) {
  test.serial(`${mistake} gives status 2, and runs on-finish`, async (t) => {
    const { status, stdout, stderr } = await localSite([...lines, ALARM]).attempt(`backup ${flags}`);
    t.deepEqual({ status, stdout }, { status: 2, stdout: 'alarm 2\n' });
    t.regex(stderr, message);
  });
}

const BROKEN_PLANS = {
  'a mistyped key': { lines: ['verfy = true'], message: /backup\.toml: verfy/ },
  'a line that is not TOML': { lines: ['exclude = [tmp'], message: /backup\.toml, line/ },
  'a time without a unit': { lines: ['full-every = 7'], message: /full-every: .*"7 days"/ },
  'a keep that keeps nothing': { lines: ['keep = { last = 0 }'], message: /keep: it keeps nothing/ },
  'a key that has slipped below [keep]': { lines: ['[keep]', 'last = 3'], message: /keep\.on-finish/ },
};

for (const [mistake, { lines, message }] of Object.entries(BROKEN_PLANS)) {
  test.serial(`${mistake} gives status 2, and runs no command of the plan`, async (t) => {
    const { status, stdout, stderr } = await localSite([...lines, ALARM]).attempt('backup --level 0');
    t.deepEqual({ status, stdout }, { status: 2, stdout: '' });
    t.regex(stderr, message);
  });
}

test.serial('with a mistyped flag, on-finish is that of the plan in --plan', async (t) => {
  const { cwd, attempt } = localSite([ALARM]);
  writeFileSync(join(cwd, 'other.toml'), 'on-finish = "echo other"\ntape = "t.tap"\ncatalog = "other"');
  t.like(await attempt('backup --plan=other.toml --levl 0'), { status: 2, stdout: 'other\n' });
});

for (const line of [
  'backup --level 0 --plan nowhere.toml',
  'bakcup --level 0',
  'restore --typo',
  'verify --typo',
  'find',
]) {
  test.serial(`"${line}" gives status 2`, async (t) => {
    t.like(await localSite().attempt(line), { status: 2 });
  });
}

testAsRoot('unshare')("with the catalog's disk full, the error names the path and on-finish runs", async (t) => {
  const { status, stdout, stderr } = await localSite([ALARM]).withMounts(`
    mkdir catalog; mount -t tmpfs -o size=64k none catalog
    cat /dev/zero >catalog/filler 2>/dev/null || tapewire backup --level 0`);
  t.deepEqual({ status, stdout }, { status: 2, stdout: 'alarm 2\n' });
  t.regex(stderr, /catalog\/\S+: .*cannot write the catalog: no space/);
});

test.serial("a plan's tape with a colon in its name lies beside the plan", async (t) => {
  const { cwd, planFile, ok } = localSite();
  writeFileSync(planFile, 'tape = "./a:b.tap"\nfolders = ["../src"]\ncatalog = "catalog"');
  await ok('backup --level 0');
  t.true(existsSync(join(cwd, 'tapewire/a:b.tap')));
});

testAsRoot('unshare')("with the catalog's disk full, --overwrite leaves the tape as it is", async (t) => {
  const { stdout, stderr } = await localSite().withMounts(`
    mkdir catalog; mount -t tmpfs -o size=256k none catalog; tapewire backup --level 0 >&2; cp t.tap before
    cat /dev/zero >catalog/filler 2>/dev/null || tapewire backup --level 0 --overwrite || cmp t.tap before && echo same`);
  t.is(stdout, 'same\n');
  t.regex(stderr, /Nothing was overwritten/);
});
