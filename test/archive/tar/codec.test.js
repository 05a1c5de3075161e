// The tar codec by itself: bytes in and bytes out, with no reporter, device or file.
import test from 'ava';
import fc from 'fast-check';
import { ByteInput } from '../../../dist/archive/tar/bytes.js';
import { encodeHeader } from '../../../dist/archive/tar/encode-header.js';
import { bareMember, dataSize } from '../../../dist/archive/tar/member.js';
import { TarReader } from '../../../dist/archive/tar/reader.js';
import { TarWriter } from '../../../dist/archive/tar/writer.js';
import { seeded } from '../../support/random.js';

const SEED = { seed: 7420, numRuns: 150 };
const contentOf = (member) => seeded(member.name).bytes(dataSize(member));
const THREE_FILES = ['a', 'b', 'c'].map((name) => bareMember(name, 'file', 100));

async function encode(members, format = 'gnu') {
  const chunks = [];
  const sink = { write: async (bytes) => chunks.push(Buffer.from(bytes)), finish: async () => undefined };
  const writer = new TarWriter(sink, format);
  for (const member of members) {
    await writer.writeHeader(member, encodeHeader(member, format));
    await writer.write([contentOf(member)]);
    writer.padBlock();
  }
  await writer.finish();
  return Buffer.concat(chunks);
}

function inputOf(bytes, chunkSize) {
  let rest = bytes;
  const read = async () => {
    const chunk = rest.subarray(0, chunkSize);
    rest = rest.subarray(chunk.length);
    return chunk;
  };
  return new ByteInput({ read });
}

async function decode(bytes, { chunkSize = Infinity, ignoreZeros } = {}) {
  const damage = [];
  const reader = new TarReader(inputOf(bytes, chunkSize), { ignoreZeros, onDamage: (reason) => damage.push(reason) });
  const members = [];
  const contents = [];
  for (let member = await reader.next(); member; member = await reader.next()) {
    const pieces = [];
    while (reader.data.left > 0) pieces.push(await reader.data.read());
    members.push(member);
    contents.push(Buffer.concat(pieces));
  }
  return { members, contents, damage, names: members.map(({ name }) => name), endOffset: reader.endOffset };
}

/** Data every 1000 bytes up to the very end, so that the map needs no empty extent. */
function sparseFile(name, extentCount) {
  const extents = Array.from({ length: extentCount }, (_, i) => ({ offset: 1000 * i + 990, length: 10 }));
  return { ...bareMember(name, 'file', 1000 * extentCount), extents };
}

const anyName = fc.string({
  unit: fc.constantFrom('a', ' ', 'é', '\udcff'),
  minLength: 1,
  maxLength: 150,
  size: 'max',
});
const anyNumber = fc.oneof(fc.nat(9), fc.maxSafeNat());
const anyMember = fc.oneof(
  fc.tuple(anyName, fc.nat(1500), anyNumber).map(([name, size, uid]) => ({ ...bareMember(name, 'file', size), uid })),
  fc.tuple(anyName, anyName).map(([name, linkTarget]) => ({ ...bareMember(name, 'symlink'), linkTarget })),
  fc.tuple(anyName, fc.integer({ min: 1, max: 70 })).map(([name, count]) => sparseFile(name, count)),
  fc
    .tuple(anyName, anyName)
    .map(([name, child]) => ({ ...bareMember(`${name}/`, 'directory'), listing: [`Y${child}`] })),
);

for (const format of ['gnu', 'pax']) {
  test(`property: any members survive ${format} and any chunking`, async (t) => {
    const survives = async (members, chunkSize) => {
      const decoded = await decode(await encode(members, format), { chunkSize });
      t.deepEqual(decoded.members, members);
      t.deepEqual(decoded.contents, members.map(contentOf));
      t.deepEqual(decoded.damage, []);
    };
    const members = fc.array(anyMember, { maxLength: 4 });
    await fc.assert(fc.asyncProperty(members, fc.integer({ min: 50, max: 5000 }), survives), SEED);
  });
}

test('the reader reports where the end blocks start', async (t) => {
  t.like(await decode(await encode(THREE_FILES)), { endOffset: 3072 });
});

test('a bad header is reported once, and the reading goes on at the next good one', async (t) => {
  const bytes = await encode(THREE_FILES);
  bytes.write('?', 1024);
  const { names, damage } = await decode(bytes);
  t.deepEqual(names, ['a', 'c']);
  t.deepEqual(damage, ['the header at byte 1024 is damaged (its checksum is wrong); going on at the next good one']);
});

test('joined archives end at the first end blocks, unless zeros are ignored', async (t) => {
  const joined = Buffer.concat([await encode(THREE_FILES.slice(0, 1)), await encode(THREE_FILES.slice(1))]);
  t.deepEqual((await decode(joined)).names, ['a']);
  t.deepEqual((await decode(joined, { ignoreZeros: true })).names, ['a', 'b', 'c']);
});

test('an archive that is cut anywhere before its first end block is an error', async (t) => {
  const bytes = await encode(THREE_FILES);
  for (let length = 512; length <= 3072; length += 64) {
    await t.throwsAsync(decode(bytes.subarray(0, length)), { code: 'ERR_TRUNCATED' }, `${length} bytes`);
  }
});

test('other bytes are not taken for a damaged archive', async (t) => {
  await t.throwsAsync(decode(seeded(1).bytes(2048)), { code: 'ERR_NOT_TAR' });
});
