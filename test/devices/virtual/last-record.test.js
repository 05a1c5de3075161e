import test from 'ava';
import { gzipSync } from 'node:zlib';
import { LastRecordWatch } from '../../../dist/devices/virtual/last-record.js';
import { seeded } from '../../support/random.js';

function answersTo(records) {
  const watch = new LastRecordWatch();
  return records.map((record, i) => watch.mayEndArchive([record], { startsFile: i === 0 }));
}

test('the padded record of a compressed stream may be its last, and no other', (t) => {
  const stream = Buffer.concat([gzipSync(seeded(1).bytes(25_000))], 3 * 10240);
  const records = [0, 1, 2].map((i) => stream.subarray(i * 10240, (i + 1) * 10240));
  t.deepEqual(answersTo(records), [false, false, true]);
});

test('zeros in anything else cost no wait', (t) => {
  t.deepEqual(answersTo([Buffer.alloc(10240), Buffer.alloc(10240), Buffer.alloc(1)]), [false, false, false]);
});

test("dump's end headers are known in both byte orders", (t) => {
  for (const write of ['writeUInt32LE', 'writeUInt32BE']) {
    const endingIn = (type) => {
      const record = Buffer.alloc(10240);
      record[write](type, 9216);
      record[write](60012, 9216 + 24);
      return record;
    };
    t.deepEqual(answersTo([endingIn(2), endingIn(5)]), [false, true]);
  }
});
