// Levels whose names are changed, by a transform or by stripping, lose no file to a listing.
import { bash, PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from '../../support/programs.js';
import { testWith } from '../../support/needs.js';

const test = testWith('tar');

async function site() {
  const cwd = tempFolder();
  const sh = (script) => bash(script, { cwd, env: { PATH: PATH_WITH_OUR_PROGRAMS } });
  await sh('mkdir -p src/a/x src/b/x out; touch src/a/f src/a/gone src/a/x/1 src/b/k src/b/x/2; sleep 0.05');
  const files = async () => (await sh('find out -type f -printf "%P\\n" | LC_ALL=C sort')).trim().split('\n');
  return { sh, files, ...tapewireWith({ cwd }) };
}

for (const transform of ['s,src/a/f,src/b/f,', 's,src/b/k,src/a/k,', 's,src/a,src/b,', 's,src/b/k,src/a/new/k,']) {
  test(`storing a level with ${transform} is refused, and leaves no snapshot`, async (t) => {
    const { attempt, sh } = await site();
    const { status, stderr } = await attempt(`tar -g snap --transform ${transform} -cf 0.tar src`);
    t.is(status, 2);
    t.regex(stderr, /the transform puts .*src\/.* restoring a level would delete it/);
    await sh('! test -e snap');
  });
}

for (const [transform, source, moved] of [
  ['s,^\\./,top/,', '-C src .', 'top/a/f'],
  ['s,^src/,elsewhere/,', 'src', 'elsewhere/a/f'],
  ['s,src/a/f,src/a/new/f,', 'src', 'src/a/new/f'],
]) {
  test(`GNU tar keeps every file of levels that were stored with ${transform}`, async (t) => {
    const { ok, sh, files } = await site();
    for (const level of [0, 1]) await ok(`tar -g snap --transform ${transform} -cf ${level}.tar ${source}`);
    await sh('tar -xGf 0.tar -C out; tar -xGf 1.tar -C out');
    const restored = await files();
    t.is(restored.length, 5);
    t.true(restored.includes(moved));
  });
}

const RESTORES = [
  ['--transform s,src/a/f,src/b/f,', ['src/a/x/1', 'src/b/f', 'src/b/k', 'src/b/x/2']],
  ['--transform s,src/b/k,src/a/k,', ['src/a/f', 'src/a/k', 'src/a/x/1', 'src/b/x/2']],
  ['--transform s,src/a,src/b,', ['src/b/f', 'src/b/k', 'src/b/x/1', 'src/b/x/2']],
  // No listing is that of the top, so nothing is deleted there.
  ['--strip-components=2', ['f', 'gone', 'k', 'x/1', 'x/2']],
];

for (const [option, wanted] of RESTORES) {
  test(`restoring levels with ${option} deletes only what was deleted`, async (t) => {
    const { ok, sh, files } = await site();
    await sh('tar -g snap -cf 0.tar src; rm src/a/gone; tar -g snap -cf 1.tar src');
    for (const level of [0, 1]) await ok(`tar -xGf ${level}.tar -C out ${option}`);
    t.deepEqual(await files(), wanted);
  });
}

test('a folder that is restored alone keeps what the transform has brought from another', async (t) => {
  const { ok, sh, files } = await site();
  await sh('tar -g snap -cf 0.tar src; tar -g snap -cf 1.tar src');
  await ok('tar -xGf 0.tar -C out --transform s,src/a/f,src/b/f,');
  await ok('tar -xGf 1.tar -C out --transform s,src/a/f,src/b/f, src/b');
  t.true((await files()).includes('src/b/f'));
});

test('-A joins levels under -g without touching the snapshot, and they restore under other names', async (t) => {
  const { ok, sh, files } = await site();
  await sh('tar -g snap -cf all.tar src; rm -r src/a/gone src/b/x; tar -g snap -cf 1.tar src; cp snap before');
  await ok('tar -Af all.tar -g snap 1.tar');
  await sh('cmp snap before');
  await ok('tar -xGf all.tar -C out --transform s,src/a/f,src/b/f,');
  t.deepEqual(await files(), ['src/a/x/1', 'src/b/f', 'src/b/k']);
});

for (const [renamed, transform, status, kept] of [
  ['a', 's,src/a/f,src/b/f,', 2, 'src/b/f'],
  ['b', 's,src/a/f,src/b/f,', 2, 'src/c/f'],
  ['a', 's,^src,top,', 0, 'top/c/f'],
]) {
  test(`a level in which ${renamed} is renamed gives status ${status} with ${transform}, and loses nothing`, async (t) => {
    const { ok, attempt, sh, files } = await site();
    await sh(`tar -g snap -cf 0.tar src; mv src/${renamed} src/c; tar -g snap -cf 1.tar src`);
    await ok(`tar -xGf 0.tar -C out --transform ${transform}`);
    t.like(await attempt(`tar -xGf 1.tar -C out --transform ${transform}`), { status });
    const restored = await files();
    t.is(restored.length, 5);
    t.true(restored.includes(kept));
  });
}

for (const [what, change, kept] of [
  ['a link to its new name', 'mv src/a src/c; ln -s c src/a; touch src/c/x/new', ['c/f', 'c/gone', 'c/x/1', 'c/x/new']],
  ['a link to another folder', 'rm -r src/a; ln -s b src/a', []],
  ['a link that leads out', 'rm -r src/a; ln -s ../../src/b src/a', []],
  ['a file', 'rm -r src/a; touch src/a', ['a']],
]) {
  test(`joined levels in which a folder becomes ${what} lose nothing under other names`, async (t) => {
    const { ok, sh, files } = await site();
    await sh(`tar -g snap -cf all.tar src; ${change}; tar -g snap -cf 1.tar src; tar -Af all.tar 1.tar`);
    await ok('tar -xGf all.tar -C out --transform s,^src,top,S');
    t.deepEqual(await files(), ['b/k', 'b/x/2', ...kept].map((name) => `top/${name}`).sort());
  });
}

test("--occurrence is refused under other names, since the next level's listing would delete its files", async (t) => {
  const { attempt, sh, files } = await site();
  await sh('tar -g snap -cf all.tar src; rm src/a/gone; tar -g snap -cf 1.tar src; tar -Af all.tar 1.tar');
  await sh('tar -xf all.tar -C out --transform s,^src,top,');
  const { status, stderr } = await attempt('tar -xGf all.tar -C out --occurrence --transform s,^src,top, src/a');
  t.is(status, 2);
  t.regex(stderr, /leave out --occurrence/);
  t.true((await files()).includes('top/a/gone'));
});

for (const [option, status] of [
  ['--transform s,^etc/notes,src/notes,', 2],
  ['--transform s,^etc,src/a/etc,', 2],
  ['--one-top-level=src', 2],
  ['--transform s,^,top/,', 0],
  ['--strip-components=1', 0],
]) {
  test(`a level with a file that was named by itself gives status ${status} with ${option}`, async (t) => {
    const { attempt, sh, files } = await site();
    await sh('mkdir etc; touch etc/notes; tar -g snap -cf 0.tar etc/notes src/a/f src');
    const result = await attempt(`tar -xGf 0.tar -C out ${option}`);
    t.is(result.status, status);
    t.is(/etc\/notes: .* the next level would delete it/.test(result.stderr), status === 2);
    t.is((await files()).length, 6);
  });
}

for (const [what, store] of [
  ['is a bad pax record', "tar --format=pax -g snap -cf 1.tar src; sed -i 's/Dx\\x00\\x00/Dx__/;' 1.tar"],
  ['is in an earlier volume', 'tapewire tar -g snap -cM -L 10 -f first.tar -f 1.tar src/a big src/b'],
]) {
  test(`nothing is deleted under other names if a listing ${what}`, async (t) => {
    const { attempt, sh, files } = await site();
    await sh(`mv src/b/x src/b/y; head -c 9000 /dev/zero >big; sleep 0.05; tar -g snap -cf 0.tar src; ${store}`);
    await sh('tar -xf 0.tar -C out --transform s,src/a/f,src/b/f,');
    t.like(await attempt('tar -xGf 1.tar -C out --transform s,src/a/f,src/b/f,'), { status: 2 });
    t.true((await files()).includes('src/b/f'));
  });
}
