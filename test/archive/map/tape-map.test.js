import { readdirSync } from 'node:fs';
import test from 'ava';
import { extractArchive, listArchive, TapeError } from 'tapewire';
import { MountedTape } from '../../../dist/archive/drive/mounted-tape.js';
import { mapTape as mapMounted } from '../../../dist/archive/map/tape-map.js';
import { hasGoodChecksum } from '../../../dist/archive/tar/block.js';
import { readToEnd } from '../../../dist/archive/tar/bytes.js';
import { mapTape, withDevice } from '../../support/devices.js';
import { MARK, record } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { ROOT, run, tempFile, tempFolder } from '../../support/programs.js';

const imageOf = (...items) => tempFile('tape.tap', Buffer.concat(items));
const fileOf = (records) => Buffer.concat([...Array(records).fill(record('x')), MARK]);
const BAD_RECORD = record('bad!', 0x80000000);

/** The device as a drive that refuses to tell its position. It counts its motions. */
function withoutTell(device) {
  const blind = {
    motions: 0,
    read: (size) => device.read(size),
    status: () => device.status(),
    tell: () => Promise.reject(new TapeError('EIO', 'refused')),
    operate(operation, count) {
      blind.motions++;
      return device.operate(operation, count);
    },
  };
  return blind;
}

const mapBothWays = (image, prepare = async () => {}) =>
  withDevice(image, {}, async (device) => {
    await prepare(device);
    return [await mapTape(device), await mapTape(withoutTell(device))];
  });

test('without tell, the counts are the same, also for an empty file and a last one with no filemark', async (t) => {
  const lengths = [1, 2, 0, 3, 10, 11, 82, 83, 700];
  const [withTell, counted] = await mapBothWays(imageOf(...lengths.map(fileOf), ...Array(37).fill(record('x'))));
  t.deepEqual(
    withTell.map(({ records }) => records),
    [...lengths, 37],
  );
  t.deepEqual(counted, withTell);
});

test('without tell, long files and many files are passed uncounted, in few motions', async (t) => {
  await withDevice(imageOf(fileOf(70_000), ...Array(100).fill(fileOf(500))), {}, async (device) => {
    const blind = withoutTell(device);
    const files = await mapTape(blind);
    t.deepEqual([files.length, files[0].records, files[1].records, files[100].records], [101, null, 500, null]);
    t.true(blind.motions < 700);
  });
});

const PLACES = { 'inside a file': ['fsr', 2], 'before a filemark': ['fsfm', 2], 'at the end': ['eod', 1] };
for (const [place, motion] of Object.entries(PLACES)) {
  test(`without tell, the head goes back to where it was ${place}`, async (t) => {
    await withDevice(imageOf(fileOf(5), fileOf(9), fileOf(2)), {}, async (device) => {
      await device.operate(...motion);
      const block = await device.tell();
      await mapTape(withoutTell(device), t.fail);
      t.is(await device.tell(), block);
    });
  });
}

test('a head whose place is not known ends up behind the data, and the user gets a notice', async (t) => {
  await withDevice(imageOf(fileOf(5)), {}, async (device) => {
    await device.operate('seek', 2);
    await mapTape(withoutTell(device), (text) => t.regex(text, /now at the end of the data/));
    t.is(await device.tell(), 6);
  });
});

test('reading the files while they are mapped changes no count, with or without tell', async (t) => {
  const image = imageOf(fileOf(5), record('x'), BAD_RECORD, fileOf(3), MARK, record('x'), record('x'));
  const visitor = { read: (_head, source) => readToEnd(source), onPassed: async () => {} };
  await withDevice(image, {}, async (device) => {
    const plain = await mapTape(device);
    t.like(plain, [{ records: 5 }, { records: 5 }, { records: 0 }, { records: 2, fault: 'no filemark' }]);
    const plainReads = { tapeName: async () => {}, tapeId: async () => {}, readAhead: async () => [] };
    const blind = { ...withoutTell(device), ...plainReads };
    for (const drive of [blind, { ...blind, tell: () => device.tell() }]) {
      t.deepEqual(await mapMounted(await MountedTape.on(drive), t.fail, visitor), plain);
    }
  });
});

test('only a blank tape has no files', async (t) => {
  t.deepEqual(await mapBothWays(imageOf()), [[], []]);
  for (const files of await mapBothWays(imageOf(BAD_RECORD))) t.like(files, [{ fault: 'unreadable' }]);
});

test('with the wrong block size, every file is listed as unreadable, with the cause', async (t) => {
  for (const files of await mapBothWays(imageOf(fileOf(3), fileOf(1)), (device) => device.operate('setblk', 512))) {
    t.like(files, [
      { records: 3, fault: 'unreadable' },
      { records: 1, fault: 'unreadable' },
    ]);
    t.regex(files[0].reason, /setblk 0/);
  }
});

const FOREIGN = [
  ["printf '%-80s' VOL1TEST01", /an ANSI label/],
  ["printf '%-80s' VOL1TEST01 | dd conv=ebcdic status=none", /an IBM label/],
  ["printf '%-24s%-56s' VOL1TW0001L LTFS", /an LTFS volume/],
  ['tar -cf - LICENSE | dd conv=swab status=none', /a byte-swapped tar archive/],
  ...['bin', 'odc', 'newc', 'crc'].map((format) => [`echo LICENSE | cpio -o --quiet -H ${format}`, /a cpio archive/]),
  ["printf '%24s\\x6c\\xea\\0\\0%996s' '' ''", /a dump of a file system/],
];

for (const [command, kind] of FOREIGN) {
  testWith('tar', 'cpio')(`the map and the reader both name what this makes: ${command}`, async (t) => {
    const { bytes } = await run('bash', ['-c', command], { cwd: ROOT });
    const image = imageOf(record(bytes), MARK);
    const [{ content }] = await withDevice(image, {}, mapTape);
    t.regex(content, kind);
    await t.throwsAsync(listArchive(image).next(), { code: 'ERR_NOT_TAR', message: kind });
  });
}

/** The checksum is 002244, which reads the same when the bytes are swapped. The name is chosen to give that sum. */
function headerWithPairedDigits() {
  const header = Buffer.alloc(512);
  header.write('ddm', 0);
  header.write('002244\0 ', 148);
  header.write('ustar  ', 257);
  return header;
}

test('a byte-swapped tar is named even when its checksum survives the swap', async (t) => {
  const swapped = headerWithPairedDigits().swap16();
  t.true(hasGoodChecksum(swapped));
  const image = imageOf(record(swapped), MARK);
  const [{ content }] = await withDevice(image, {}, mapTape);
  t.is(content, 'a byte-swapped tar archive');
  await t.throwsAsync(listArchive(image).next(), { code: 'ERR_NOT_TAR', message: /byte-swapped/ });
});

for (const [ignoreZeros, message] of [
  [false, /byte-swapped/],
  [true, /header at byte 0 is damaged/],
]) {
  test(`nothing is extracted from a swapped header that looks like a file's, with ignoreZeros ${ignoreZeros}`, async (t) => {
    const header = headerWithPairedDigits();
    // The swap makes the link's "0" the type of a plain file. The name gives up as much, which keeps the sum.
    header.write('0', 157);
    header.write('4', 0);
    t.true(hasGoodChecksum(header.swap16()));
    const archive = tempFile('swapped.tar', Buffer.concat([header, Buffer.alloc(1024)]));
    const cwd = tempFolder();
    await t.throwsAsync(extractArchive(archive, { cwd, ignoreZeros }), { message });
    t.deepEqual(readdirSync(cwd), []);
  });
}
