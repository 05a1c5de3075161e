// What lies behind an archive's end blocks, or behind zeros that look like them.
import test from 'ava';
import { readFileSync, truncateSync, appendFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  appendToArchive,
  compareArchive,
  concatenateArchives,
  createArchive,
  extractArchive,
  openDevice,
} from 'tapewire';
import { encodeSeal } from '../../dist/archive/tar/seal.js';
import { namesIn, newArchive, problemsOf } from '../support/archives.js';
import { craftedArchive } from '../support/crafted.js';
import { MARK, record } from '../support/images.js';
import { serveInProcess } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, tempFile, tempFolder } from '../support/programs.js';
import { plainTree } from '../support/trees.js';

const HIDDEN = { code: 'ERR_INCOMPLETE', message: /members were missed.*-i reads on/ };
const content = 'x'.repeat(3584);
/** Each member takes 4096 bytes. */
const sound = readFileSync(craftedArchive(...['a', 'b', 'c'].map((name) => [name, 'file', { content }])));
const zeroed = (start, end) => Buffer.from(sound).fill(0, start, end);

const WITH_HIDDEN_MEMBERS = {
  'a zeroed member': zeroed(4096, 8192),
  "the last member's zeroed header": zeroed(8192, 9216),
  'that, and a signature': Buffer.concat([zeroed(8192, 9216), Buffer.from('signed')]),
  'a joined archive': Buffer.concat([sound, sound]),
  'an archive behind a seal': Buffer.concat([sound, encodeSeal(3, 0), sound]),
  'a zeroed member before a seal': Buffer.concat([zeroed(8192), encodeSeal(3, 0)]),
};

function* pieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

const imageOf = (bytes, size) => Buffer.concat([...[...pieces(bytes, size)].map((piece) => record(piece)), MARK]);

const MEDIA = {
  'a file': [test, (bytes) => [tempFile('a.tar', bytes)]],
  'a pipe': [test, (bytes) => [Readable.from(pieces(bytes, 700))]],
  'a compressed file': [test, (bytes) => [tempFile('a.tgz', gzipSync(bytes))]],
  'a tape': [test, (bytes) => [tempFile('a.tap', Buffer.concat([imageOf(bytes, 1024), imageOf(sound, 1024)]))]],
  'a volume': [test, (bytes) => [tempFile('a.tar', bytes), { volumes: [] }]],
  'a remote file': [
    testWith('rmt-tar'),
    (bytes) => [`host:${tempFile('a.tar', bytes)}`, { sshCommand: LOCAL_SHELL, rmtCommand: 'rmt-tar' }],
  ],
};

for (const [medium, [declare, place]] of Object.entries(MEDIA)) {
  declare(`in ${medium}, hidden members are an error, which ignoreZeros passes`, async (t) => {
    for (const [fault, bytes] of Object.entries(WITH_HIDDEN_MEMBERS)) {
      await t.throwsAsync(namesIn(...place(bytes)), HIDDEN, fault);
    }
    const [address, options] = place(zeroed(4096, 8192));
    t.deepEqual(await namesIn(address, { ...options, volumes: undefined, ignoreZeros: true }), ['a', 'c']);
  });

  declare(`in ${medium}, a signature gets a notice, and zeros or a seal get none`, async (t) => {
    for (const [behind, count] of [
      [Buffer.alloc(600, 'signed'), 1],
      [Buffer.alloc(9000), 0],
      [encodeSeal(3, 0), 0],
    ]) {
      const notices = [];
      const [address, options] = place(Buffer.concat([sound, behind]));
      t.deepEqual(await namesIn(address, { ...options, onNotice: (text) => notices.push(text) }), ['a', 'b', 'c']);
      t.is(notices.length, count);
    }
  });
}

test('hidden members fail a restore, a comparison and a concatenation', async (t) => {
  const archive = tempFile('a.tar', zeroed(4096, 8192));
  const cwd = tempFolder();
  await t.throwsAsync(extractArchive(archive, { cwd, preservePermissions: true }), HIDDEN);
  await t.throwsAsync(compareArchive(archive, { cwd }), HIDDEN);
  await t.throwsAsync(concatenateArchives(newArchive(), [archive]), HIDDEN);
});

test('members are found behind any number of zeros, but a device without end is not read for ever', async (t) => {
  const archive = tempFile('a.tar', sound);
  truncateSync(archive, 200 << 20);
  appendFileSync(archive, sound);
  await t.throwsAsync(namesIn(archive), HIDDEN);
  t.deepEqual(await namesIn('/dev/zero'), []);
});

test('a zeroed header is an error if its member fills the rest of the volume', async (t) => {
  const [first, ...volumes] = Array.from({ length: 4 }, newArchive);
  await createArchive(first, ['empty', 'big.bin'], { cwd: plainTree(1), volumes, volumeSize: 102_400 });
  writeFileSync(first, readFileSync(first).fill(0, 512, 4096));
  await t.throwsAsync(namesIn(first, { volumes }), HIDDEN);
});

/** A remote tape with `bytes` in records of 1024, and a second file. */
async function tapeWith(t, bytes) {
  const { urls, token } = await serveInProcess(t);
  const address = `${urls.tcp}/dev/nrmt0`;
  const drive = async (action) => {
    const device = await openDevice(address, { token, access: 'read-write' });
    return action(device).finally(() => device.close());
  };
  await drive(async (device) => {
    for (const file of [bytes, sound]) {
      for (const piece of pieces(file, 1024)) await device.write(piece);
      await device.operate('weof');
    }
    await device.operate('rewind');
  });
  return { address, token, drive, status: () => drive((device) => device.status()) };
}

test("looking behind the end leaves a tape's head behind the end blocks", async (t) => {
  for (const [bytes, blockNumber, problems] of [
    [sound, 13, 0],
    [Buffer.concat([sound, Buffer.alloc(3 << 20)]), 13, 0],
    [zeroed(4096, 8192), 5, 1],
  ]) {
    const { address, token, status } = await tapeWith(t, bytes);
    t.is((await problemsOf(namesIn(address, { token }))).length, problems);
    t.like(await status(), { fileNumber: 0, blockNumber });
  }
});

test('a drive that cannot read ahead is read on, and its head stays in the file', async (t) => {
  for (const [bytes, problems] of [
    [sound, 0],
    [zeroed(4096, 5120), 1],
    [zeroed(4096, 8192), 1],
  ]) {
    const { address, token, drive, status } = await tapeWith(t, bytes);
    await drive((device) => device.operate('setblk', 1024));
    t.is((await problemsOf(namesIn(address, { token, blockingFactor: 12 }))).length, problems);
    t.like(await status(), { fileNumber: 0 });
  }
});

test('on such a drive, an append adds to the last archive and leaves the one before it alone', async (t) => {
  const { address, token, drive } = await tapeWith(t, sound);
  await drive((device) => device.operate('setblk', 1024));
  await drive((device) => device.operate('fsf'));
  await appendToArchive(address, ['empty'], { cwd: plainTree(1), token });
  await drive((device) => device.operate('rewind'));
  t.deepEqual(await namesIn(address, { token }), ['a', 'b', 'c']);
  await drive((device) => device.operate('fsf'));
  t.deepEqual(await namesIn(address, { token }), ['a', 'b', 'c', 'empty']);
});

test('an append to a tape with hidden members is refused, with the head at the end of the data', async (t) => {
  const { address, token, status } = await tapeWith(t, zeroed(4096, 8192));
  await t.throwsAsync(appendToArchive(address, ['empty'], { cwd: plainTree(1), token }), { code: 'ERR_WOULD_DESTROY' });
  t.like(await status(), { fileNumber: 2 });
});
