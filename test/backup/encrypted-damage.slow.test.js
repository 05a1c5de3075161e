// Whatever happens to the records of an encrypted archive, no wrong file is restored, and verify names the same files.
import test from 'ava';
import { encryptedSite, changeImage, FILE_BYTES, keepCatalog, restoreAndCompare } from '../support/encrypted-site.js';
import { unreadable, verifyAndList, WHOLE, writeRandomFiles } from '../support/encrypted-site.js';

const FILES = 40;
const ONE_RECORD = Math.floor((2 << 20) / FILE_BYTES);

/** Two runs of the same length. The tape's files are the older archive, its index, the newer archive and its index. */
const site = await encryptedSite();
for (const seed of [1, 2]) {
  writeRandomFiles(site.source, FILES, seed);
  await site.ok('backup --level 0');
}
const resetCatalog = keepCatalog(site);

function change(t, how) {
  t.teardown(changeImage(site.image, (files) => how(files[2], files[0])));
  t.teardown(resetCatalog);
}

const flip = (record, at) => record.writeUInt8(record[at] ^ 1, at);

/** Each with the most files that it may cost. */
const CHANGES = {
  'a changed bit': [ONE_RECORD, (records) => flip(records[20], 5000)],
  'an unreadable record': [ONE_RECORD, (records) => records.splice(24, 1, unreadable(records[24]))],
  'an unreadable first record': [ONE_RECORD, (records) => records.unshift(unreadable(records.shift()))],
  'a dropped last record': [ONE_RECORD, (records) => records.pop()],
  'a dropped record': [ONE_RECORD, (records) => records.splice(20, 1)],
  'a pair of reordered records': [ONE_RECORD, (records) => records.splice(20, 2, records[21], records[20])],
  'a stray record from far ahead': [ONE_RECORD, (records) => records.splice(10, 1, records[55])],
  "another run's record": [ONE_RECORD, (records, older) => records.splice(20, 1, older[20])],
  "another run's archive under the label": [
    FILES + 1,
    (records, older) => {
      const first = Buffer.concat([records[0].subarray(0, 512), older[0].subarray(512)]);
      records.splice(0, Infinity, first, ...older.slice(1));
    },
  ],
};

for (const [name, [most, how]] of Object.entries(CHANGES)) {
  test.serial(`${name} is found, and costs the same files in a restore and in verify, key or no key`, async (t) => {
    change(t, how);
    const { status, stderr, missing, wrong } = await restoreAndCompare(site, site.withKey);
    t.deepEqual({ status, wrong }, { status: 2, wrong: [] });
    t.true(missing.length > 0 && missing.length <= most, `${missing}`);
    t.deepEqual(stderr.match(/[\w-]+(?=: not restored: it is damaged)/g), missing);
    for (const words of [[], [site.withKey]]) {
      resetCatalog();
      const verified = await verifyAndList(site, ...words);
      t.deepEqual({ status: verified.status, damaged: verified.damaged }, { status: 2, damaged: missing });
    }
  });
}

const HARMLESS = {
  'the age header': (records) => flip(records[0], 1024 + 50),
  "a segment's header": (records) => flip(records[20], 512 + 3),
  'the order, by a doubled record,': (records) => records.splice(20, 0, records[20]),
  'the order, by a doubled first record,': (records) => records.unshift(records[0]),
};

for (const [name, how] of Object.entries(HARMLESS)) {
  test.serial(`damage to ${name} costs no file, and verify notes it, since stock programs need it`, async (t) => {
    change(t, how);
    t.like(await verifyAndList(site), { status: 1, damaged: [] });
    t.like(await restoreAndCompare(site, site.withKey), WHOLE);
  });
}

test.serial("two runs' archives that have changed places are found by their labels", async (t) => {
  t.teardown(changeImage(site.image, (files) => files.splice(0, 3, files[2], files[1], files[0])));
  t.teardown(resetCatalog);
  t.like(await restoreAndCompare(site, site.withKey), WHOLE);
});
