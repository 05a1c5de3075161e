import test from 'ava';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { appendToArchive, createArchive, extractArchive, listArchive } from 'tapewire';
import { namesIn } from '../../support/archive-suite.js';
import { filesOn } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';

function mixedTree() {
  const root = tempFolder();
  const random = seeded(1);
  mkdirSync(join(root, 'd'));
  for (const [i, size] of [0, 1, 512, 3000, 0, 700, 5000].entries())
    writeFileSync(join(root, 'd', `f${i}`), random.bytes(size));
  const fd = openSync(join(root, 'holes'), 'w');
  for (const at of [8192, 65536]) writeSync(fd, random.bytes(4000), 0, 4000, at);
  closeSync(fd);
  return root;
}

function volumeNames(count = 90) {
  const folder = tempFolder();
  return Array.from({ length: count }, (_, i) => join(folder, `v${i + 1}`));
}

const flagsFor = (names) => names.filter((name) => existsSync(name)).flatMap((name) => ['-f', name]);

async function restored([first, ...volumes], options) {
  const cwd = tempFolder();
  await extractArchive(first, { cwd, volumes, ...options });
  return describeTree(cwd);
}

for (const format of ['gnu', 'pax']) {
  testWith('tar')(`${format} volumes pass between GNU tar and us, wherever they end`, async (t) => {
    const source = mixedTree();
    for (let blocks = 8; blocks < 22; blocks++) {
      const label = blocks % 2 ? 'set' : undefined;
      const [ours, theirs, target] = [volumeNames(), volumeNames(), tempFolder()];
      await createArchive(ours[0], ['.'], {
        cwd: source,
        volumes: ours.slice(1),
        volumeSize: blocks * 512,
        blockingFactor: 1,
        format,
        label,
        sparse: true,
      });
      t.deepEqual(await restored(ours), describeTree(source));
      await succeed('tar', ['-xM', '-b1', ...flagsFor(ours), '-C', target]);
      t.deepEqual(describeTree(target), describeTree(source), `${blocks} blocks`);

      await succeed('tar', [
        '-cMS',
        '-b1',
        `-L${blocks * 512}c`,
        '-H',
        format,
        ...(label ? ['-V', label] : []),
        ...theirs.flatMap((name) => ['-f', name]),
        '-C',
        source,
        '.',
      ]);
      t.deepEqual(await restored(theirs), describeTree(source), `${blocks} blocks from GNU tar`);
    }
  });
}

test('a wrong volume is refused by name, and the right one is then taken', async (t) => {
  const source = mixedTree();
  for (const volumeSize of [2048, 2560, 3072]) {
    const [names, others] = [volumeNames(), volumeNames()];
    for (const [first, ...volumes] of [names, others])
      await createArchive(first, ['d'], { cwd: source, volumes, volumeSize, blockingFactor: 1 });
    await createArchive(others[0], ['d'], { cwd: source });
    for (const wrong of [names[0], names[2], others[0], others[1]]) {
      t.like(await t.throwsAsync(restored([names[0], wrong]), { message: /this is not volume 2/ }), {
        code: 'ERR_WRONG_VOLUME',
        address: wrong,
      });
    }
    const nextVolume = ({ volume, rejected }) => (rejected ? names[volume - 1] : names[0]);
    t.is(Object.keys(await restored([names[0]], { nextVolume })).length, 8);
    await t.throwsAsync(restored(names.slice(0, 2)), { code: 'ERR_NO_VOLUME' });
    await t.throwsAsync(extractArchive(names[0], { cwd: tempFolder() }), { code: 'ERR_TRUNCATED' });
  }
});

test('a later volume can be listed alone, and its first file is never taken for whole', async (t) => {
  const [source, names] = [plainTree(1), volumeNames()];
  for (const format of ['gnu', 'pax']) {
    await createArchive(names[0], ['big.bin', 'empty'], {
      cwd: source,
      volumes: names.slice(1),
      volumeSize: 150_000,
      format,
      label: 'set',
    });
    const members = [];
    for await (const { type, name } of listArchive(names[1])) members.push(`${type} ${name}`);
    t.deepEqual(members, ['label set Volume 2', 'continuation big.bin', 'file empty']);
    const cwd = tempFolder();
    await t.throwsAsync(extractArchive(names[1], { cwd }), { message: /big.bin: it starts on an earlier volume/ });
    t.deepEqual(Object.keys(describeTree(cwd)), ['empty']);
  }
});

test.serial('a tape that was not changed is not overwritten', async (t) => {
  const server = await serve(t, ['--capacity', '100K']);
  const address = `${server.urls.tcp}/dev/rmt0`;
  let image;
  const nextVolume = () => ((image ??= readFileSync(server.image())), address);
  await t.throwsAsync(createArchive(address, ['.'], { cwd: plainTree(1), token: server.token, nextVolume }), {
    message: /still holds volume 1 of this archive/,
  });
  t.deepEqual(readFileSync(server.image()), image);
});

test.serial('tar -M changes tapes by a script and by a prompt', async (t) => {
  const server = await serve(t);
  const [source, folder] = [plainTree(3), tempFolder()];
  const env = { ...server.env(), TAPEWIRE_DATA: server.data, TAPE: 'vault:/dev/rmt0' };
  const tapewire = (words, options) => succeed(TAPEWIRE, words, { env, cwd: folder, ...options });
  await tapewire(['tape', 'create', 'a', 'b', 'c', 'd', '--capacity', '120K']);
  writeFileSync(join(folder, 'number'), '\ufeff7\r\n');
  const script = ['-F', `echo $TAR_VOLUME$TAR_SUBCOMMAND; ${TAPEWIRE} mt offline`];
  await tapewire(['tape', 'load', 'a', 'b', 'c', 'd']);
  t.is(await tapewire(['tar', '-cW', '-V', 'set', '--volno-file=number', ...script, '-C', source, '.']), '8-c\n9-c\n');
  t.is(readFileSync(join(folder, 'number'), 'utf8'), '9\n');
  await tapewire(['tape', 'load', 'a', 'b', 'c']);
  t.is(await tapewire(['tar', '-d', '-V', 's?t', ...script, '-C', source]), '2-d\n3-d\n');

  const input = `n ${server.image('c')}\nn ${server.image('b')}\nn ${server.image('c')}\n`;
  const { status, stderr } = await run(TAPEWIRE, ['tar', '-dMf', server.image('a'), '-C', source], { input });
  t.is(status, 0);
  t.regex(stderr, /Prepare volume #2.*its label is "set Volume 3", not "set Volume 2".*Prepare volume #3/s);
  t.like(await run(TAPEWIRE, ['tar', '-tMf', server.image('a')]), { status: 2 });
});

test.serial(
  'an earlier volume is recognised under another name, further along a tape, and after an append',
  async (t) => {
    const server = await serve(t);
    const [rewinding, staying] = ['rmt0', 'nrmt0'].map((name) => `${server.urls.tcp}/dev/${name}`);
    const options = { cwd: plainTree(1), token: server.token, volumeSize: 150_000 };
    const refused = (work) => t.throwsAsync(work, { message: /still holds volume 1 of this archive/ });
    const [file] = volumeNames();
    await refused(createArchive(file, ['.'], { ...options, volumes: [file.replace('/v1', '/./v1')] }));
    await refused(createArchive(rewinding, ['.'], { ...options, volumes: [staying] }));

    await createArchive(staying, ['empty'], options);
    await refused(createArchive(rewinding, ['.'], { ...options, volumes: [rewinding] }));
    t.deepEqual(await namesIn(rewinding, options), ['empty']);

    for (const address of [file, rewinding]) {
      await createArchive(address, ['docs'], options);
      await refused(appendToArchive(address, ['big.bin'], { ...options, volumes: [address] }));
    }
    t.true((await namesIn(file)).includes('docs/file 1'));
  },
);

test("an earlier run's equal volume may be overwritten, and volumes may follow each other on one tape", async (t) => {
  const server = await serve(t);
  const [source, [a, b]] = [plainTree(1), volumeNames()];
  const options = { cwd: source, token: server.token, volumeSize: 250_000 };
  await createArchive(a, ['.'], { ...options, volumes: [b] });
  await createArchive(b, ['.'], { ...options, volumes: [a] });
  t.deepEqual(await restored([b, a]), describeTree(source));
  const tape = `${server.urls.tcp}/dev/nrmt0`;
  await createArchive(tape, ['.'], { ...options, volumes: [tape] });
  t.is(filesOn(server.image()).filter((records) => records.length > 0).length, 2);
});
