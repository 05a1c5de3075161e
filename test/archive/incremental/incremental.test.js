import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createArchive, extractArchive } from 'tapewire';
import { decodeSnapshot, encodeSnapshot } from '../../../dist/archive/incremental/snapshot.js';
import { fsPath } from '../../../dist/shared/text/names.js';
import { namesIn } from '../../support/archive-suite.js';
import { changeTree, swap } from '../../support/changes.js';
import { craftedArchive } from '../../support/crafted.js';
import { testWith } from '../../support/needs.js';
import { run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { describeTree, plainTree } from '../../support/trees.js';

const WRITERS = {
  ours: (archive, snapshot, cwd, format) => createArchive(archive, ['.'], { cwd, snapshot, format }),
  gnu: (archive, snapshot, cwd, format) =>
    sleep(15)
      .then(() => succeed('tar', ['-cf', archive, '-g', snapshot, '-H', format, '-C', cwd, '.']))
      .then(() => sleep(15)),
};
const RESTORERS = {
  ours: (archive, cwd) => extractArchive(archive, { cwd, incremental: true }),
  gnu: (archive, cwd) => succeed('tar', ['-xGf', archive, '-C', cwd]),
};

function chainFiles() {
  const folder = tempFolder();
  return { snapshot: join(folder, 'snapshot'), archive: join(folder, 'a.tar') };
}

const storedFiles = async (archive) => (await namesIn(archive)).filter((name) => !name.endsWith('/'));

for (const format of ['gnu', 'pax']) {
  testWith('tar')(`both restore our ${format} chain through random changes, swaps included`, async (t) => {
    for (const seed of [1, 2, 3]) {
      const [source, random, { archive, snapshot }] = [tempFolder(), seeded(seed), chainFiles()];
      const targets = { ours: tempFolder(), gnu: tempFolder() };
      for (let level = 0; level < 6; level++) {
        changeTree(source, random, 15);
        await WRITERS.ours(archive, snapshot, source, format);
        for (const [name, target] of Object.entries(targets)) {
          await RESTORERS[name](archive, target);
          t.deepEqual(
            describeTree(target, { times: 'seconds', links: false }),
            describeTree(source, { times: 'seconds', links: false }),
            `${name}, seed ${seed}, level ${level}`,
          );
        }
      }
    }
  });

  testWith('tar')(`either continues the other's snapshot, and restores the other's ${format} chain`, async (t) => {
    for (const order of [
      ['ours', 'gnu'],
      ['gnu', 'ours'],
    ]) {
      const [source, { archive, snapshot }] = [plainTree(1), chainFiles()];
      const targets = { ours: tempFolder(), gnu: tempFolder() };
      const at = (name) => join(source, name);
      const days = [
        () => {},
        () => (fs.rmSync(at('docs/file 1')), fs.appendFileSync(at('docs/file 3'), 'more')),
        () => fs.renameSync(at('docs/deep'), at('moved')),
        () => fs.renameSync(at('docs'), at('moved/docs')),
        () => (fs.rmSync(at('empty')), fs.mkdirSync(at('empty')), fs.writeFileSync(at('empty/x'), 'x')),
      ];
      for (const [day, change] of days.entries()) {
        change();
        await WRITERS[order[day % 2]](archive, snapshot, source, format);
        if (day === 1) t.deepEqual(await storedFiles(archive), ['./docs/file 3']);
        for (const [name, target] of Object.entries(targets)) {
          await RESTORERS[name](archive, target);
          t.deepEqual(describeTree(target), describeTree(source), `${order} ${name} ${day}`);
        }
      }
    }
  });
}

testWith('tar')("we restore GNU tar's archives of swapped and reused folder names", async (t) => {
  const changes = [
    (at) => swap(at('a'), at('b')),
    (at) => (swap(at('a'), at('b')), swap(at('b'), at('c'))),
    (at) => (
      fs.renameSync(at('a/only-a'), at('kept')),
      fs.rmSync(at('a'), { recursive: true }),
      fs.renameSync(at('b'), at('a'))
    ),
    (at) => (fs.renameSync(at('a'), at('z')), fs.renameSync(at('z/sub'), at('z/renamed'))),
  ];
  for (const change of changes) {
    const [source, target, { archive, snapshot }] = [tempFolder(), tempFolder(), chainFiles()];
    for (const folder of ['a', 'a/sub', 'a/only-a', 'b', 'b/sub', 'b/sub/deep', 'c', 'c/sub']) {
      fs.mkdirSync(join(source, folder));
      fs.writeFileSync(join(source, folder, 'file'), folder);
    }
    for (const step of [() => {}, change]) {
      step((name) => join(source, name));
      await WRITERS.gnu(archive, snapshot, source, 'gnu');
      await RESTORERS.ours(archive, target);
    }
    t.deepEqual(describeTree(target), describeTree(source), String(change));
  }
});

testWith('tar')('GNU tar deletes nothing that our listing names, whatever its bytes and with exclusions', async (t) => {
  const [cwd, target, { archive, snapshot }] = [tempFolder(), tempFolder(), chainFiles()];
  for (const name of ['a.tmp', 'b', 'Z', '\u00e9', '\uff01', '\u{1f4fc}', '\udc80', '\udcff'])
    fs.writeFileSync(fsPath(join(cwd, name)), '');
  for (let level = 0; level < 2; level++) {
    await createArchive(archive, ['.'], { cwd, snapshot, exclude: ['*.tmp'] });
    await RESTORERS.gnu(archive, target);
  }
  t.is(fs.readdirSync(target).length, 7);
});

test('a rename that could mean either of two folders is not passed off as a restore', async (t) => {
  const folders = ['a/', 'a/sub/', 'b/', 'b/sub/'].map((name) => [name, 'directory']);
  const archive = craftedArchive(...folders, [
    './',
    'directory',
    { listing: ['Da', 'Dkept', 'Rb', 'Ta', 'Ra/sub', 'Tkept'] },
  ]);
  await t.throwsAsync(extractArchive(archive, { cwd: tempFolder(), incremental: true }), { message: /could be from/ });
});

test('the snapshot is replaced only once the archive is stored, and a file that was missed comes next time', async (t) => {
  const [cwd, { archive, snapshot }] = [plainTree(2), chainFiles()];
  await createArchive(archive, ['.'], { cwd, snapshot, exclude: ['empty'] });
  const before = fs.readFileSync(snapshot);
  await t.throwsAsync(createArchive('/dev/full', ['.'], { cwd, snapshot }), { code: 'ENOSPC' });
  t.deepEqual(fs.readFileSync(snapshot), before);
  await createArchive(archive, ['.'], { cwd, snapshot });
  t.deepEqual(await storedFiles(archive), ['./empty']);
  await succeed(TAPEWIRE, ['tar', '-cf', archive, '-g', snapshot, '--level=0', '-C', cwd, '.']);
  t.is((await storedFiles(archive)).length, 9);
  await createArchive(archive, ['.'], { cwd, snapshot: '/dev/null' });
  t.true(fs.statSync('/dev/null').isCharacterDevice());
});

// GNU tar 1.34 cannot read a folder's line in these formats any more, so it is no peer here.
test('formats 0 and 1 are continued, and another device or a clock set back means a new folder', async (t) => {
  const cwd = tempFolder();
  fs.mkdirSync(join(cwd, 'a\tb'));
  fs.writeFileSync(join(cwd, 'a\tb/old'), '');
  const { dev, ino } = fs.statSync(join(cwd, 'a\tb'), { bigint: true });
  const later = Math.ceil(Date.now() / 1000) + 5;
  const cases = [
    [`${later}\n${dev} ${ino} a\\tb\n`, []],
    [`GNU tar-1.15.90-1\n${later} 5\n1 2 ${dev} ${ino} a\\011b\n`, []],
    [`${later}\n${dev + 1n} ${ino} a\\tb\n`, ['a\tb/old']],
    [`${later + 3600}\n${dev} ${ino} a\\tb\n`, ['a\tb/old']],
  ];
  for (const [text, expected] of cases) {
    const { archive, snapshot } = chainFiles();
    fs.writeFileSync(snapshot, text);
    await createArchive(archive, ['a\tb'], { cwd, snapshot });
    t.deepEqual(await storedFiles(archive), expected, text);
  }
});

test('a folder on NFS is matched without its device number', async (t) => {
  const { ChangeTracker } = await import('../../../dist/archive/incremental/change-tracker.js');
  for (const [nfs, entry] of [
    [true, 'Nfile'],
    [false, 'Yfile'],
  ]) {
    const tracker = await ChangeTracker.start({
      time: 9n ** 12n,
      folders: [{ name: 'd', nfs, device: 1n, inode: 7n, listing: ['Yfile'] }],
    });
    tracker.isNfs = () => nfs;
    const look = () => ({ mode: 0o100644, mtimeNs: 1n, ctimeNs: 1n });
    t.deepEqual(
      tracker.planFolder({ typed: 'd', stats: { dev: 2n, ino: 7n }, names: ['file'], excluded: new Set(), look })
        .listing,
      [entry],
    );
  }
});

testWith('tar')('snapshot fields keep all 64 bits, and a bad one is named with its offset', async (t) => {
  const head = 'GNU tar-1.34-2\n';
  const bytes = Buffer.from(
    head +
      [
        '-9223372036854775808',
        '999999999',
        '1',
        '9223372036854775807',
        '1',
        '18446744073709551615',
        '9007199254740993',
        'd\xff',
        'Ya',
        'Db',
        '',
        '',
        '',
      ].join('\0'),
    'latin1',
  );
  t.deepEqual(Buffer.concat([...encodeSnapshot(decodeSnapshot(bytes, 's'))]), bytes);
  const { snapshot } = chainFiles();
  fs.writeFileSync(snapshot, bytes);
  const shown = JSON.parse(await succeed(TAPEWIRE, ['snapshot', 'show', snapshot, '--json']));
  t.like(shown.folders[0], {
    nfs: true,
    mtime: '9223372036854775807.000000001',
    device: '18446744073709551615',
    inode: '9007199254740993',
  });
  t.regex(
    await succeed(TAPEWIRE, ['snapshot', 'show', snapshot]),
    /\nd\\377: dev 18446744073709551615, .*NFS.*\n {2}Y a\n/,
  );
  const faults = [
    [`${head}5\x001000000000\0`, /timestamp_nsec at byte 17 is 1000000000, outside/],
    [`${head}5\x000\x002\0`, /nfs at byte 19/],
    [`5\n-1 2 x\n`, /dev at byte 2/],
    [`5\n1 18446744073709551616 x\n`, /ino at byte 4/],
    ['GNU tar-9-3\n', /format at byte 0/],
  ];
  for (const [text, message] of faults)
    t.throws(() => decodeSnapshot(Buffer.from(text), 's'), { code: 'ERR_SNAPSHOT', message });
  for (let length = bytes.length - 20; length < bytes.length; length++)
    t.throws(() => decodeSnapshot(bytes.subarray(0, length), 's'), { code: 'ERR_SNAPSHOT' });
  const ranges = async (...command) =>
    (await run(command[0], [...command.slice(1), '--show-snapshot-field-ranges'])).stdout.match(/\w+ +=> \[ -?\d.*/g);
  t.deepEqual(await ranges(TAPEWIRE, 'tar'), await ranges('tar'));
});
