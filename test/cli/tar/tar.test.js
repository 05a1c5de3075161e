import test from 'ava';
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { newArchive, storedFiles } from '../../support/archives.js';
import {
  bash,
  PATH_WITH_OUR_PROGRAMS,
  run,
  TAPEWIRE,
  tapewireWith,
  tempFolder,
  tempPath,
} from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

const tar = (line, cwd) => tapewireWith({ cwd }).attempt(`tar ${line}`);
const shell = (script, cwd) => bash(script, { cwd, env: { PATH: PATH_WITH_OUR_PROGRAMS } });

/** A tree whose file `empty` has changed since it was stored in a.tar. */
async function changedTree() {
  const cwd = plainTree(2);
  await createArchive(join(cwd, 'a.tar'), ['empty', 'docs'], { cwd });
  writeFileSync(join(cwd, 'empty'), 'changed');
  utimesSync(join(cwd, 'empty'), 5, 5);
  return cwd;
}

test.serial('a difference is named, with status 1', async (t) => {
  t.like(await tar('-df a.tar', await changedTree()), {
    status: 1,
    stdout: 'empty: the time differs\nempty: the size differs\n',
  });
});

const FAILURES = [
  ['-tf a.tar nothing', /nothing: not found in the archive/],
  ['-tf a.tar doc*', /needs --wildcards/],
  ['-tf big.bin', /not a tar archive/],
  ['-xkf a.tar', /empty: not restored: a file of that name exists/],
  ['-xf a.tar -C nowhere', /cannot use the folder nowhere/],
];

for (const [line, message] of FAILURES) {
  test.serial(`"tar ${line}" is explained with status 2, and replaces no file`, async (t) => {
    const cwd = await changedTree();
    const { status, stderr } = await tar(line, cwd);
    t.is(status, 2);
    t.regex(stderr, message);
    t.regex(stderr, /^(tapewire: .*\n)+$/);
    t.is(readFileSync(join(cwd, 'empty'), 'utf8'), 'changed');
  });
}

const NAMES = 'empty\r\n\r\ndocs/file 1\r\n';
const NAME_LISTS = {
  'CRLF and an empty line': NAMES,
  'a byte order mark': `\ufeff${NAMES}`,
};

for (const [form, content] of Object.entries(NAME_LISTS)) {
  test.serial(`-T takes a list saved with ${form}`, async (t) => {
    const cwd = plainTree(3);
    writeFileSync(join(cwd, 'list'), content);
    t.like(await tar('-cvf a.tar -T list', cwd), { status: 0, stdout: 'empty\ndocs/file 1\n' });
  });
}

const REFUSED_LISTS = {
  'UTF-16': Buffer.from(`\ufeff${NAMES}`, 'utf16le'),
  'UTF-16 without a mark or a line end': Buffer.from('big.bin', 'utf16le'),
  'big-endian UTF-16': Buffer.from(NAMES, 'utf16le').swap16(),
  'CR alone': 'empty\rdocs/file 1',
};

for (const [form, content] of Object.entries(REFUSED_LISTS)) {
  test.serial(`-T and -X refuse a list saved with ${form}, and make no archive`, async (t) => {
    const cwd = plainTree(3);
    writeFileSync(join(cwd, 'list'), content);
    for (const line of ['-cf a.tar -T list', '-cf a.tar -X list .']) {
      const { status, stderr } = await tar(line, cwd);
      t.is(status, 2);
      t.regex(stderr, /the list list .*; save it as UTF-8/);
      t.false(existsSync(join(cwd, 'a.tar')));
    }
  });
}

test.serial('-T and -X match a Latin-1 name by its bytes', async (t) => {
  const cwd = tempFolder();
  await shell(`mkdir d; touch d/a $'d/caf\\xe9'; printf 'd/caf\\xe9\\r\\n' >list; printf 'd/caf\\xe9\\0' >nul`, cwd);
  t.like(await tar('-cvf a.tar -T list', cwd), { status: 0, stdout: 'd/caf\\351\n' });
  t.like(await tar('-cvf a.tar --null -T nul', cwd), { status: 0, stdout: 'd/caf\\351\n' });
  t.like(await tar('-cvf a.tar -X list d', cwd), { status: 0, stdout: 'd/\nd/a\n' });
});

test.serial('--mtime stores its date to the nanosecond', async (t) => {
  const cwd = plainTree(2);
  await tar('-cf a.tar -H pax --mtime=2015-06-01T12:00:00.123456789Z empty', cwd);
  t.regex((await tar('-tf a.tar --utc --full-time', cwd)).stdout, / 2015-06-01 12:00:00\.123456789 empty\n/);
});

test.serial('-i restores two archives from one pipe, without what --strip-components takes', async (t) => {
  const cwd = plainTree(4);
  const target = tempFolder();
  const twoArchives = '(tapewire tar -cf - docs; tapewire tar c docs/../empty)';
  await shell(`${twoArchives} | tapewire tar -xi --strip-components=1 -C ${target}`, cwd);
  t.deepEqual(describeTree(target), describeTree(join(cwd, 'docs')));
});

test.serial('--force-local takes a TAPE with a colon for a file', async (t) => {
  const cwd = plainTree(4);
  await shell('TAPE=a:b tapewire tar -c --force-local empty', cwd);
  t.is((await tar('-tf ./a:b', cwd)).stdout, 'empty\n');
});

test.serial('a name that is not UTF-8 is taken from the command line, and listed in octal', async (t) => {
  const cwd = tempFolder();
  await shell(`touch $'\\xff'; tapewire tar -cf a.tar $'\\xff'`, cwd);
  t.is((await tar('-tf a.tar', cwd)).stdout, '\\377\n');
});

test.serial('--checkpoint runs its action after every so many records', async (t) => {
  const words = ['-cf', 'a.tar', '--checkpoint=7', '--checkpoint-action=exec=echo $TAR_CHECKPOINT', 'big.bin'];
  t.like(await run(TAPEWIRE, ['tar', ...words], { cwd: plainTree(4) }), { stdout: '7\n14\n21\n', stderr: '' });
});

test.serial('--totals prints the size and the rate', async (t) => {
  const { stdout, stderr } = await tar('-cf a.tar --totals big.bin', plainTree(4));
  t.is(stdout, '');
  t.regex(stderr, /^Total bytes written: 215040 \(210 KiB, .*\/s\)\n$/);
});

test.serial('--level=0 stores everything, whatever the snapshot contains', async (t) => {
  const cwd = plainTree(2);
  const archive = newArchive();
  const snapshot = tempPath('snapshot');
  await createArchive(archive, ['.'], { cwd, snapshot });
  t.like(await tar(`-cf ${archive} -g ${snapshot} --level=0 -C ${cwd} .`), { status: 0 });
  t.is((await storedFiles(archive)).length, 9);
});

test.serial('-h stores neither a loop nor the archive itself, and says so', async (t) => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'd'));
  symlinkSync('..', join(cwd, 'd/up'));
  const { status, stderr } = await tar('-chf a.tar .', cwd);
  t.is(status, 2);
  t.regex(stderr, /a.tar is the archive itself.*d\/up: it leads back/s);
  t.is(statSync(join(cwd, 'a.tar')).size, 10240);
});
