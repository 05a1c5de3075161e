// Archives that pass through another program, on media that may add to its output.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { createArchive } from 'tapewire';
import { unpaddedCiphertext } from '../../dist/archive/compression/ciphertext.js';
import { COMPRESSION_NAMES } from '../../dist/archive/compression/kinds.js';
import { ByteInput } from '../../dist/archive/tar/bytes.js';
import { newArchive, restoredTree } from '../support/archives.js';
import { filesOn, MARK, record } from '../support/images.js';
import { workshop } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { bash, shellScript, tempFile, tempFolder, tempPath } from '../support/programs.js';
import { describeTree, plainTree } from '../support/trees.js';

const RECORD = 10240;
const source = plainTree(2);
const twoWay = (encrypt, decrypt) => shellScript(`if [ "$1" = -d ]; then ${decrypt}; else ${encrypt}; fi`);

async function age(flags = '') {
  const key = tempPath('key');
  await bash(`age-keygen -o ${key}`);
  return twoWay(`age -e ${flags} -i ${key}`, `age -d -i ${key}`);
}

function gpg() {
  const command = `gpg -q --batch --no-autostart --homedir ${tempFolder()} --passphrase secret --s2k-count 65536`;
  return twoWay(`${command} -c`, `${command} -d`);
}

const CIPHERS = [
  ['age', 'age', age],
  ['age as text', 'age', () => age('-a')],
  ['openssl', 'openssl', () => 'openssl enc -aes-256-cbc -pbkdf2 -pass pass:secret'],
  ['gpg', 'gpg', gpg],
];

for (const [name, needed, command] of [...CIPHERS, ['lz4', 'lz4', () => 'lz4'], ['lzma', 'lzma', () => 'lzma']]) {
  testWith(needed)(`what ${name} has written to a tape reads back`, async (t) => {
    const compression = { program: await command() };
    const image = tempPath('a.tap');
    await createArchive(image, ['.'], { cwd: source, compression, verify: true });
    t.deepEqual(await restoredTree(image, { compression }), describeTree(source));
    const bytes = tempFile('bytes', Buffer.concat(filesOn(image)[0]));
    await t.notThrowsAsync(bash(`${compression.program} -d <${bytes} >/dev/null`));
  });
}

for (const [name, needed, command] of CIPHERS) {
  testWith(needed)(`a tape on which the output of ${name} was padded reads back`, async (t) => {
    const compression = { program: await command() };
    const archive = newArchive();
    let bytes;
    // A last byte of zero cannot be told from padding.
    do {
      await createArchive(archive, ['.'], { cwd: source, compression });
      bytes = readFileSync(archive);
    } while (bytes.at(-1) === 0);
    const count = Math.ceil((bytes.length + 8) / RECORD);
    const padded = Buffer.concat([bytes], count * RECORD);
    const records = Array.from({ length: count }, (_, i) => record(padded.subarray(i * RECORD, (i + 1) * RECORD)));
    const image = tempFile('a.tap', Buffer.concat([...records, MARK]));
    t.deepEqual(await restoredTree(image, { compression }), describeTree(source));
  });
}

test('only zeros that must be padding are withheld from ciphertext', async (t) => {
  for (const [length, zeros, unit, kept] of [
    [1024, 7, 1, 1024],
    [1024, 8, 1, 1016],
    [1023, 300, 1, 1023],
    [1024, 300, 1, 724],
    [1024, 300, 16, 736],
  ]) {
    const bytes = Buffer.alloc(length, 1)
      .fill(0, 50, 250)
      .fill(0, length - zeros);
    const pieces = Array.from({ length: 12 }, (_, i) => bytes.subarray(100 * i, 100 * i + 100));
    const given = [];
    const input = new ByteInput({ read: async () => pieces.shift() });
    for await (const chunk of unpaddedCiphertext(input, unit)) given.push(chunk);
    t.deepEqual(Buffer.concat(given), bytes.subarray(0, kept));
  }
});

async function fixedDrive(t) {
  const { server, ok } = await workshop(t);
  await ok('mt setblk 512');
  return { address: `${server.urls.tcp}/dev/rmt0`, token: server.token, image: server.image() };
}

testWith('age', 'lzma')(
  'a drive with fixed blocks refuses output that takes no padding, and keeps its tape',
  async (t) => {
    const { address, token, image } = await fixedDrive(t);
    await createArchive(address, ['.'], { cwd: source, token });
    const before = readFileSync(image);
    for (const program of [await age(), 'lzma']) {
      const writing = createArchive(address, ['.'], { cwd: source, token, compression: { program } });
      await t.throwsAsync(writing, { code: 'ERR_COMPRESSION', message: /mt setblk 0/ });
      t.true(readFileSync(image).equals(before));
    }
  },
);

for (const name of COMPRESSION_NAMES) {
  testWith(name)(`${name} reads back from fixed blocks, by name and as a program`, async (t) => {
    const { address, token } = await fixedDrive(t);
    const program = name === 'compress' ? 'compress -f' : name;
    for (const compression of name === 'lzma' ? [name] : [name, { program }]) {
      await createArchive(address, ['.'], { cwd: source, token, compression, verify: true });
      t.deepEqual(await restoredTree(address, { token, compression }), describeTree(source));
    }
  });
}
