import test from 'ava';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { withDevice } from '../../support/devices.js';
import { filesOn, MARK, reads, record, recordCountsOn, word } from '../../support/images.js';
import { idleDataFolder, serveInProcess, workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RMT, RSH, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';
import { rawProgram, rawTcp } from '../../support/wire.js';

test.serial(
  'after kill -9, acknowledged files are whole, no lock stays, and the next backup is a file of its own',
  async (t) => {
    const { data, image } = await idleDataFolder(t);
    const random = seeded(1);
    const filler = Buffer.alloc(300001, 7);
    const acknowledgedFiles = [];
    for (let round = 0; round < 8; round++) {
      const rmt = rawProgram(RMT, ['--data', data]);
      t.deepEqual(await rmt.ask('O/dev/nrmt0\n1\n'), { ok: 0 });
      const whole = random.bytes(1 + random.below(5000));
      await rmt.ask(`W${whole.length}\n`, whole);
      await rmt.ask('I5\n1\n');
      acknowledgedFiles.push([whole]);
      for (let i = 0; i < 20; i++) rmt.send(Buffer.concat([Buffer.from('W300001\n'), filler]));
      for (let replies = random.below(10); replies > 0; replies--) await rmt.reply();
      rmt.child.kill('SIGKILL');
      await rmt.closed;
    }
    await succeed(TAPEWIRE, ['mt', '--data', data, '-f', '/dev/nrmt0', 'status']);
    const isOnlyFiller = (records) => records.every((bytes) => bytes.equals(filler));
    const files = filesOn(image()).filter((records) => !isOnlyFiller(records));
    t.deepEqual(files, acknowledgedFiles);
  },
);

test.serial('a full disk reads as the end of the tape and leaves a valid image', async (t) => {
  const { data, image } = await idleDataFolder(t);
  const rmt = rawProgram('bash', ['-c', `ulimit -f 64; exec '${RMT}' --data '${data}'`]);
  await rmt.ask('O/dev/nrmt0\n1\n');
  const write = (fill) => rmt.ask('W10240\n', Buffer.alloc(10240, fill));
  for (const fill of [0, 1, 2, 3, 4, 5]) t.deepEqual(await write(fill), { ok: 10240 });
  for (const fill of [6, 7]) t.like(await write(fill), { errno: 28 });
  t.deepEqual(await rmt.ask('C\n'), { ok: 0 });
  await rmt.end();
  t.deepEqual(recordCountsOn(image()), [6, 0]);
});

test.serial('the position survives a restart', async (t) => {
  const first = await serve(t, ['--no-auth']);
  const client = rawTcp(first.port('tcp'));
  const writeTwoFiles = ['O/dev/nrmt0\n2\n', 'W1\na', 'I5\n1\n', 'W1\nb', 'W1\nc'];
  const readIntoTheSecond = ['I6\n1\n', 'I1\n1\n', 'R9\n', 'C\n'];
  for (const request of [...writeTwoFiles, ...readIntoTheSecond]) await client.ask(request);
  await first.stop('SIGKILL');
  const second = await serveInProcess(t, { auth: false, data: first.data });
  await withDevice(`${second.urls.tcp}/dev/nrmt0`, {}, async (device) => {
    t.like(await device.status(), { fileNumber: 1, blockNumber: 1 });
    t.deepEqual(await reads(device, 1), ['c']);
  });
});

/** A server, and a client that is in the middle of writing to its drive. */
async function driveInUse(t) {
  const server = await serve(t, ['--no-auth']);
  const holder = rawTcp(server.port('tcp'));
  await holder.ask('O/dev/nrmt0\n1\n');
  await holder.ask('W1\nx');
  return { server, holder };
}

test.serial('a second opener gets EBUSY, by any name and in any process', async (t) => {
  const { server } = await driveInUse(t);
  const sameProcess = rawTcp(server.port('tcp'));
  const otherProcess = rawProgram(RMT, ['--data', server.data]);
  // All at once, because each waits a while for the drive before it gives up.
  const [fromSame, fromOther] = await Promise.all([
    sameProcess.ask('O/dev/rmt0\n0\n'),
    otherProcess.ask('O/dev/nrmt0\n0\n'),
    t.throwsAsync(openDevice(server.image(), { access: 'write' }), { code: 'EBUSY' }),
  ]);
  t.is(fromSame.errno, 16);
  t.is(fromOther.errno, 16);
  await Promise.all([sameProcess.end(), otherProcess.end()]);
});

test.serial('a second opener waits for a first that is about to end', async (t) => {
  const { server, holder } = await driveInUse(t);
  const other = rawProgram(RMT, ['--data', server.data]);
  // Once the program has answered, it is running, and its open will find the drive still in use.
  await other.ask('V\n');
  const waiting = other.ask('O/dev/nrmt0\n0\n');
  await holder.end();
  t.deepEqual(await waiting, { ok: 0 });
  t.deepEqual(await other.ask('sF'), { ok: 1 });
  await other.end();
});

test.serial('an image from elsewhere is served as it is, and reading leaves it unchanged', async (t) => {
  const { server, ok } = await workshop(t, { auth: false });
  const gap = word(0xfffffffe);
  const endOfMedium = word(0xffffffff);
  const bytes = Buffer.concat([
    gap,
    record('odd'),
    gap,
    gap,
    record('doubtful', 2 ** 31),
    record('even'),
    MARK,
    MARK,
    record('late'),
    MARK,
    endOfMedium,
    Buffer.from('dead bytes'),
  ]);
  writeFileSync(server.image('foreign'), bytes);
  await ok('tape load foreign');
  await withDevice(`${server.urls.tcp}/dev/rmt0`, {}, async (device) => {
    t.deepEqual(await reads(device, 9), ['odd', 'EIO', 'even', '', '', 'late', '', '', 'EIO']);
    await device.operate('bsf', 3);
    await device.operate('bsr', 3);
    t.deepEqual(await reads(device, 1), ['odd']);
  });
  t.deepEqual(readFileSync(server.image('foreign')), bytes);
});

async function spansStack(t, { write, read }) {
  const { server, ok, sh } = await workshop(t);
  const source = plainTree(2);
  const target = tempFolder();
  await ok('tape create a b c d --capacity 100K');
  await ok('tape load a b c d');
  await sh(write, source);
  await ok('tape load a b c d');
  await sh(read, target);
  t.true(statSync(server.image('c')).size > 0);
  t.deepEqual(describeTree(target), describeTree(source));
}

testWith('tar')('tar -M spans a stack of tapes unattended', async (t) => {
  const tar = `tar --rsh-command=${RSH} -M -F '${TAPEWIRE} mt offline'`;
  await spansStack(t, { write: `${tar} -c .`, read: `${tar} -x` });
});

testWith('cpio', 'python3')('cpio spans a stack of tapes unattended', async (t) => {
  // cpio unloads the tape itself, then wants a return from a terminal.
  const onTerminal = `python3 -c 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(["bash", "-c", sys.argv[1]])))'`;
  const cpio = (line) => `printf '\\n\\n\\n\\n' | ${onTerminal} "${line} -B --rsh-command=${RSH} -F $TAPE"`;
  await spansStack(t, { write: cpio('find . | cpio -o -H newc'), read: cpio('cpio -id') });
});
