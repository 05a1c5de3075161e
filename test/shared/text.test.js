import test from 'ava';
import fc from 'fast-check';
import { decodeName, encodeName, isInside } from '../../dist/shared/text/names.js';
import { parseSize } from '../../dist/shared/text/sizes.js';

test('a name of any bytes survives being a string', (t) => {
  const survives = fc.property(fc.uint8Array(), (bytes) => encodeName(decodeName(Buffer.from(bytes))).equals(bytes));
  t.notThrows(() => fc.assert(survives, { seed: 1, numRuns: 2000 }));
});

test('a folder does not contain its neighbour with a longer name', (t) => {
  t.true(isInside('/srv/tapes/a', '/srv/tapes'));
  t.false(isInside('/srv/tapes-old/a', '/srv/tapes'));
});

test('a size may have a unit, in either case', (t) => {
  const sizes = ['512', '64K', '1.5g', ' 2 GiB '].map((text) => parseSize(text, '--size'));
  t.deepEqual(sizes, [512, 65_536, 1_610_612_736, 2_147_483_648]);
});

test('what is no size is refused, with the name of the setting', (t) => {
  for (const text of ['', '-1', '1.5', '1e3', '3X', '99999999T']) {
    t.throws(() => parseSize(text, '--size'), { message: /^--size takes a size/ }, text);
  }
});
