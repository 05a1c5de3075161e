import test from 'ava';
import fc from 'fast-check';
import { isUtf8 } from 'node:buffer';
import { decodeName, encodeName } from '../../dist/shared/text/names.js';

const EDGES = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbd, 0xbf, 0xc0, 0xc2, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5, 0xff];

/** The rule, spelled out with the system's own check. */
function expectedName(bytes) {
  if (bytes.length === 0) return '';
  const length = [1, 2, 3, 4].find((candidate) => isUtf8(bytes.subarray(0, candidate)));
  const first = length ? bytes.toString('utf8', 0, length) : String.fromCharCode(0xdc00 + bytes[0]);
  return first + expectedName(bytes.subarray(length ?? 1));
}

test('any bytes survive as a name, and only those outside UTF-8 are escaped', (t) => {
  const check = (numbers) => {
    const bytes = Buffer.from(numbers);
    return decodeName(bytes) === expectedName(bytes) && encodeName(decodeName(bytes)).equals(bytes);
  };
  const names = fc.array(fc.constantFrom(...EDGES), { maxLength: 12 });
  t.like(fc.check(fc.property(names, check), { seed: 1, numRuns: 20_000 }), { failed: false, counterexample: null });
});
