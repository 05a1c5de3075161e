import test from 'ava';
import fc from 'fast-check';
import { believable, stepsOf } from '../../dist/shared/device/counts.js';
import { ltoGenerationOf } from '../../dist/shared/device/densities.js';

test('the steps of a count fit in 24 signed bits, and add up to it', (t) => {
  const counts = fc.integer({ min: -(2 ** 31), max: 2 ** 31 - 1 });
  const property = fc.property(fc.constantFrom('fsf', 'bsf', 'fsr', 'bsr'), counts, (operation, count) => {
    const steps = stepsOf(operation, count);
    const sum = steps.reduce((total, [, step]) => total + step, 0);
    return sum === count && steps.every(([name, step]) => name === operation && Math.abs(step) < 2 ** 23);
  });
  t.notThrows(() => fc.assert(property, { seed: 1 }));
});

test('only the last step of fsfm turns round', (t) => {
  t.deepEqual(stepsOf('fsfm', 2 ** 23), [
    ['fsf', 2 ** 23 - 1],
    ['fsfm', 1],
  ]);
});

test('more filemarks than a drive can count are refused, and a block number is not split', (t) => {
  t.throws(() => stepsOf('weof', 2 ** 24), { code: 'EINVAL' });
  t.deepEqual(stepsOf('seek', 3e9), [['seek', 3e9]]);
});

test('a file number that cannot be true is unknown', (t) => {
  const numbers = [0, 70_000, 8_388_607, 8_388_600, -2].map((fileNumber) => believable({ fileNumber }).fileNumber);
  t.deepEqual(numbers, [0, 70_000, -1, -1, -1]);
});

test('both densities of LTO-10 are known', (t) => {
  t.deepEqual([0x62, 0x63, 0].map(ltoGenerationOf), ['LTO-10', 'LTO-10', undefined]);
});
