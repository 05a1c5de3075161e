import test from 'ava';
import { existsSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { filesOn, MARK, reads, record, textsOn, word } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { RMT, run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { serve } from '../../support/servers.js';
import { rawProgram, rawTcp } from '../../support/wire.js';

function imageOf(...parts) {
  const path = join(tempFolder(), 'a.tap');
  writeFileSync(path, Buffer.concat(parts));
  return path;
}

async function using(path, options, action) {
  const device = await openDevice(path, options);
  return action(device).finally(() => device.close());
}

const append = (path, text) =>
  using(path, { access: 'write' }, async (device) => {
    await device.operate('eod');
    await device.write(Buffer.from(text));
  });

test.serial(
  'after kill -9, acknowledged files are whole, no lock stays, and the next backup is a file of its own',
  async (t) => {
    const { data, image, stop } = await serve(t);
    await stop();
    const random = seeded(1);
    const acknowledged = [];
    for (let round = 0; round < 8; round++) {
      const rmt = rawProgram(RMT, ['--data', data]);
      t.deepEqual(await rmt.ask('O/dev/nrmt0\n1\n'), { ok: 0 });
      const whole = random.bytes(1 + random.below(5000));
      await rmt.ask(`W${whole.length}\n`, whole);
      await rmt.ask('I5\n1\n');
      acknowledged.push(whole);
      for (let i = 0; i < 20; i++) rmt.send(Buffer.concat([Buffer.from('W300001\n'), Buffer.alloc(300001, 7)]));
      for (let replies = random.below(10); replies > 0; replies--) await rmt.reply();
      rmt.child.kill('SIGKILL');
      await rmt.closed;
    }
    await succeed(TAPEWIRE, ['mt', '--data', data, '-f', '/dev/nrmt0', 'status']);
    const files = filesOn(image()).filter(
      (records) => !records.every((bytes) => bytes.equals(Buffer.alloc(300001, 7))),
    );
    t.deepEqual(
      files,
      acknowledged.map((whole) => [whole]),
    );
  },
);

test.serial('a torn last record is never served, wherever it is cut, and the tape takes appends', async (t) => {
  const sound = Buffer.concat([record('one'), MARK, record('two')]);
  const torn = record('a record that was being written');
  for (let cut = 1; cut < torn.length; cut++) {
    const path = imageOf(sound, torn.subarray(0, cut));
    t.deepEqual(await using(path, {}, (device) => reads(device, 4)), ['one', '', 'two', 'EIO']);
    t.is(statSync(path).size, sound.length + cut);
    await append(path, 'new');
    t.deepEqual(textsOn(path), [['one'], ['two', 'new'], []]);
  }
});

test.serial('damage in the middle is reported, and what follows it is kept', async (t) => {
  const middle = record('damaged!');
  const faults = {
    'a wrong trailing word': Buffer.concat([middle.subarray(0, -4), word(9)]),
    'a length that runs past the end': Buffer.concat([word(1 << 20), middle.subarray(4)]),
    'a zeroed leading word': Buffer.concat([word(0), middle.subarray(4)]),
  };
  for (const [fault, bytes] of Object.entries(faults)) {
    const path = imageOf(record('one'), bytes, record('two'), MARK, record('three'), MARK);
    const before = readFileSync(path);
    t.deepEqual(await using(path, {}, (device) => reads(device, 5)), ['one', 'EIO', 'two', '', 'three'], fault);
    await using(path, { access: 'write' }, async (device) => {
      await t.throwsAsync(device.operate('eod'), { message: /a\.tap is damaged at byte 12/ });
      await t.throwsAsync(device.write(Buffer.from('x')), { message: /damaged/ });
    });
    t.deepEqual(readFileSync(path), before, fault);
  }
});

test.serial('damage is never taken for a torn tail or an end marker', async (t) => {
  const records = ['one', 'two', 'three', 'four'].map((text) => record(text));
  const tail = record('a torn record').subarray(0, 9);
  const images = [
    [records[0], word(1 << 20), records[1].subarray(4), records[2], records[3], MARK, tail],
    [records[0], Buffer.alloc(12, 0xff), records[2], records[3], MARK],
  ];
  for (const parts of images) {
    for (const crashed of [false, true]) {
      const path = imageOf(...parts);
      const sound = Buffer.concat(parts.filter((part) => part !== tail));
      const marker = { version: 1, inode: String(statSync(path, { bigint: true }).ino), syncedTo: sound.length };
      if (crashed) writeFileSync(`${path}.writing`, JSON.stringify(marker));
      t.deepEqual(await using(path, {}, (device) => reads(device, 5)), ['one', 'EIO', 'three', 'four', '']);
      await t.throwsAsync(append(path, 'new'), { message: /damaged at byte 12/ });
      t.deepEqual(readFileSync(path).subarray(0, sound.length), sound);
    }
  }
});

test.serial('one call of very many fixed blocks is stored and read whole', async (t) => {
  const bytes = seeded(3).bytes(20_000);
  await using(imageOf(), { access: 'read-write' }, async (device) => {
    await device.operate('setblk', 2);
    t.is(await device.write(bytes), bytes.length);
    await device.operate('rewind');
    t.deepEqual(await device.read(30_000), bytes);
  });
});

test.serial('a plain file has one writer at a time, and the second truncates nothing', async (t) => {
  const path = join(tempFolder(), 'a.tar');
  await using(path, { access: 'write' }, async (device) => {
    await device.write(Buffer.from('first'));
    await t.throwsAsync(openDevice(path, { access: 'write' }), { code: 'EBUSY' });
  });
  t.is(readFileSync(path, 'utf8'), 'first');
});

test.serial('a full disk reads as the end of the tape and leaves a valid image', async (t) => {
  const { data, image, stop } = await serve(t);
  await stop();
  const rmt = rawProgram('bash', ['-c', `ulimit -f 64; exec '${RMT}' --data '${data}'`]);
  await rmt.ask('O/dev/nrmt0\n1\n');
  const replies = [];
  for (let i = 0; i < 8; i++) replies.push(await rmt.ask('W10240\n', Buffer.alloc(10240, i)));
  t.deepEqual(
    replies.map(({ ok, errno }) => ok ?? -errno),
    [...Array(6).fill(10240), -28, -28],
  );
  t.deepEqual(await rmt.ask('C\n'), { ok: 0 });
  await rmt.end();
  t.deepEqual(
    filesOn(image()).map(({ length }) => length),
    [6, 0],
  );
});

test.serial('the position survives a restart, and a tape in use is locked by any name', async (t) => {
  const first = await serve(t, ['--no-auth']);
  const client = rawTcp(first.port('tcp'));
  for (const request of ['O/dev/nrmt0\n2\n', 'W1\na', 'I5\n1\n', 'W1\nb', 'W1\nc', 'I6\n1\n', 'I1\n1\n', 'R9\n'])
    await client.ask(request);
  await t.throwsAsync(openDevice(first.image(), { access: 'write' }), { code: 'EBUSY' });
  await client.ask('C\n');
  await first.stop('SIGKILL');
  const second = await serve(t, ['--no-auth'], { data: first.data });
  await using(`${second.urls.tcp}/dev/nrmt0`, {}, async (device) => {
    t.like(await device.status(), { fileNumber: 1, blockNumber: 1 });
    t.deepEqual(await reads(device, 1), ['c']);
  });
});

test.serial('an index is rebuilt when it is missing, damaged or stale', async (t) => {
  const layout = (marksEvery) =>
    Array.from({ length: 3000 }, (_, i) =>
      i % marksEvery === marksEvery - 1 ? [record('x'), MARK] : [record('x')],
    ).flat();
  const path = imageOf(...layout(100));
  const secondFileAt = () => using(path, {}, (device) => device.operate('fsf').then(() => device.tell()));
  t.is(await secondFileAt(), 101);
  const index = readFileSync(`${path}.index`);
  for (const spoil of [
    () => rmSync(`${path}.index`),
    () => truncateSync(`${path}.index`, 300),
    () => writeFileSync(`${path}.index`, Buffer.from(index).fill(1, index.length - 900)),
  ]) {
    spoil();
    t.is(await secondFileAt(), 101);
    t.deepEqual(readFileSync(`${path}.index`), index);
  }
  const { atime, mtime } = statSync(path);
  writeFileSync(path, Buffer.concat(layout(100).reverse()));
  utimesSync(path, atime, mtime);
  t.is(await secondFileAt(), 1);
});

test.serial('an image from elsewhere is served as it is, and reading leaves it unchanged', async (t) => {
  const server = await serve(t, ['--no-auth']);
  const gap = word(0xfffffffe);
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
    word(0xffffffff),
    Buffer.from('dead bytes'),
  ]);
  writeFileSync(server.image('foreign'), bytes);
  await succeed(TAPEWIRE, ['tape', 'load', 'foreign', '--data', server.data]);
  await using(`${server.urls.tcp}/dev/rmt0`, {}, async (device) => {
    t.deepEqual(await reads(device, 9), ['odd', 'EIO', 'even', '', '', 'late', '', '', 'EIO']);
    await device.operate('bsf', 3);
    await device.operate('bsr', 3);
    t.deepEqual(await reads(device, 1), ['odd']);
  });
  t.deepEqual(readFileSync(server.image('foreign')), bytes);
});

test.serial('a file that is no tape image is refused by name, and never written', async (t) => {
  for (const content of ['C64-TAPE-RAW and so on', seeded(2).bytes(5000), 'ok 1 - a test\n', 'ab']) {
    const path = imageOf(Buffer.from(content));
    await t.throwsAsync(openDevice(path, { access: 'write' }), { message: /a\.tap is not a SIMH tape image/ });
    t.deepEqual(readFileSync(path), Buffer.from(content));
    t.false(existsSync(`${path}.writing`));
  }
});

testWith('mtdump')("simh's mtdump reads our images", async (t) => {
  const path = imageOf();
  for (const text of ['odd', 'an even length']) await append(path, text);
  const { stdout } = await run('mtdump', [path]);
  t.regex(stdout, /length = 3 .*end of tape file 1.*length = 14 .*end of tape file 2.*End of physical tape/s);
});
