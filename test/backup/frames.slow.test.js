// The frames on their own, at the lengths where a frame, a chunk or a segment ends. GNU tar, age and zstd judge them.
import { inputFrom } from '../../dist/archive/tar/bytes.js';
import { MemberSummer } from '../../dist/archive/tar/member-sums.js';
import { bareMember } from '../../dist/archive/tar/member.js';
import { encodeSeal } from '../../dist/archive/tar/seal.js';
import { TarWriter } from '../../dist/archive/tar/writer.js';
import { FrameReader } from '../../dist/backup/frames/frame-reader.js';
import { FrameScanner } from '../../dist/backup/frames/frame-scanner.js';
import { FrameTable, FrameTableWriter } from '../../dist/backup/frames/frame-table.js';
import { FrameWriter } from '../../dist/backup/frames/frame-writer.js';
import { FRAME_BYTES } from '../../dist/backup/frames/frame.js';
import { SEGMENT_BYTES } from '../../dist/backup/frames/segments.js';
import { CHUNK_BYTES, NO_CIPHER } from '../../dist/backup/keys/chunk-cipher.js';
import { Keyring } from '../../dist/backup/keys/keyring.js';
import { newCipher } from '../../dist/backup/keys/recipients.js';
import { newKey } from '../support/encrypted-site.js';
import { testWith } from '../support/needs.js';
import { run, tempPath } from '../support/programs.js';
import { seeded } from '../support/random.js';

const test = testWith('tar', 'age', 'zstd');
const label = 'a label';
const key = await newKey();

/** Returns the outer archive of `plain`, which is written in pieces of any size. */
async function write(plain, { cipher, compresses }, random) {
  const parts = [];
  const sink = { write: async (bytes) => parts.push(Buffer.from(bytes)), finish: async () => {} };
  const sealing = { summer: new MemberSummer(() => {}), seal: () => encodeSeal(3, 0) };
  const tar = new TarWriter(sink, 'gnu', { sealing });
  const member = bareMember(label, 'label');
  await tar.writeHeader(member, tar.headerFor(member));
  const path = tempPath('frames');
  const table = new FrameTableWriter(path);
  const frames = new FrameWriter(tar, { label, cipher, compresses, table });
  for (let at = 0; at < plain.length;) {
    const piece = plain.subarray(at, at + 1 + random.below(300_000));
    await frames.write(piece);
    at += piece.length;
  }
  await frames.finish();
  await tar.finish();
  return { outer: Buffer.concat(parts), path, framing: { ...frames.framing, table: table.finish() } };
}

function readerOf({ outer, path, framing }, cipher) {
  const source = {
    bytesAt: async (offset) => (offset < outer.length ? outer.subarray(offset) : undefined),
    volumeEnd: outer.length,
    noteDamage() {},
  };
  return new FrameReader(source, { label, framing, table: new FrameTable(path, framing.table), cipher });
}

async function readAll(reader, length) {
  const parts = [];
  for (let at = 0; at < length; at += parts.at(-1).length) parts.push(await reader.bytesAt(at));
  return Buffer.concat(parts);
}

async function scan(outer, kind) {
  const table = new FrameTableWriter(tempPath('frames'));
  const scanner = new FrameScanner(inputFrom([outer].values()), kind, { label, keyring: new Keyring(key.file), table });
  const parts = [];
  for await (const bytes of scanner.read()) parts.push(Buffer.from(bytes));
  return { bytes: Buffer.concat(parts), isDamaged: scanner.hasMetDamage, ...scanner.framing, table: table.finish() };
}

async function checkRoundTrip(t, plain, how, random) {
  const written = await write(plain, how, random);
  const isEncrypted = how.cipher !== NO_CIPHER;
  const title = `${plain.length} bytes`;
  const pipe = `tar -xO -f - | ${isEncrypted ? `age -d -i ${key.file} |` : ''} zstd -d`;
  const judged = await run('bash', ['-o', 'pipefail', '-c', pipe], { input: written.outer });
  t.like(judged, { status: 0, stderr: '' }, title);
  t.true(judged.bytes.equals(plain), title);
  t.true((await readAll(readerOf(written, how.cipher), plain.length)).equals(plain), title);
  t.true(await readerOf(written, undefined).isIntact({ start: 0, end: plain.length }), title);
  const { bytes, isDamaged, ...framing } = await scan(written.outer, isEncrypted ? 'encrypted' : 'compressed');
  t.true(bytes.equals(plain) && !isDamaged, title);
  t.deepEqual({ ageHeader: undefined, ...framing }, written.framing, title);
  return written.framing;
}

/** A raw frame has a marker, a header, and one more for each 128 KiB. */
const rowBytesOf = (length) => length + 41 * Math.ceil(length / FRAME_BYTES) + 3 * Math.ceil(length / (128 << 10));

function joinedBytesOf(length, { header }) {
  const row = rowBytesOf(length);
  return header.length > 0 ? header.length + row + 16 * Math.ceil(row / CHUNK_BYTES) : row;
}

function firstLengthFrom(start, fits) {
  let length = start;
  while (!fits(length)) length++;
  return length;
}

/** Stretches that shrink, between stretches that do not. */
function mixedBytes(length, random) {
  const bytes = random.bytes(length);
  for (let at = 0; at < length; at += random.below(1_500_000)) {
    bytes.fill('words ', at, Math.min(length, at + random.below(700_000)));
  }
  return bytes;
}

const CIPHERS = { encrypted: () => newCipher([key.recipient]), 'in clear': () => NO_CIPHER };

for (const [name, makeCipher] of Object.entries(CIPHERS)) {
  test(`frames ${name} read back when they end on or beside a frame, a chunk or a segment`, async (t) => {
    const random = seeded(name);
    const cipher = await makeCipher();
    const onChunk = (start) => firstLengthFrom(start, (length) => rowBytesOf(length) % CHUNK_BYTES === 0);
    const onSegment = (start) =>
      firstLengthFrom(start, (length) => joinedBytesOf(length, cipher) % SEGMENT_BYTES === 0);
    const edges = [2, FRAME_BYTES, 2 * FRAME_BYTES, onChunk(1), onChunk(600_000), onSegment(1), onSegment(600_000)];
    for (const length of edges.flatMap((edge) => [edge - 1, edge, edge + 1])) {
      const { rowBytes } = await checkRoundTrip(t, random.bytes(length), { cipher, compresses: false }, random);
      t.is(rowBytes, rowBytesOf(length));
    }
  });

  test(`compressed frames ${name} read back at any length`, async (t) => {
    for (let seed = 0; seed < 10; seed++) {
      const random = seeded(seed);
      const length = seed % 2 ? 1 + random.below(4_000_000) : (1 + random.below(8)) * FRAME_BYTES;
      await checkRoundTrip(t, mixedBytes(length, random), { cipher: await makeCipher(), compresses: true }, random);
    }
  });
}

test('a changed bit costs one or two frames, the same ones for a scan and for a reader with or without a key', async (t) => {
  const random = seeded('damage');
  const plain = random.bytes(5 * FRAME_BYTES);
  const cipher = await newCipher([key.recipient]);
  const written = await write(plain, { cipher, compresses: true }, random);
  for (let round = 0; round < 20; round++) {
    const outer = Buffer.from(written.outer);
    const segment = 1 + random.below(38);
    outer[1024 + segment * 65_536 + random.below(SEGMENT_BYTES)] ^= 1;
    const [opened, locked] = [cipher, undefined].map((given) => readerOf({ ...written, outer }, given));
    const scanned = await scan(outer, 'encrypted');
    let lost = 0;
    for (let start = 0; start < plain.length; start += FRAME_BYTES) {
      const end = start + FRAME_BYTES;
      const isIntact = (await opened.bytesAt(start)) !== undefined;
      const found = scanned.bytes.subarray(start, end);
      t.is(await locked.isIntact({ start, end }), isIntact);
      t.true(found.equals(isIntact ? plain.subarray(start, end) : Buffer.alloc(found.length)));
      if (!isIntact) lost++;
    }
    t.true(scanned.isDamaged && [1, 2].includes(lost));
  }
});
