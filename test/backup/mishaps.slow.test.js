import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { isEncrypted, simulate } from '../support/mishaps/simulation.js';

const OFTEN_CHANGING_TAPES = [4, 8, 15];

// Each half has every blocking factor, both formats, a stream, and a site of cartridges.
for (const seed of [1, 2, 3, 4, 5, 7, 8, 15]) {
  const site = isEncrypted(seed) ? `seed ${seed}, encrypted` : `seed ${seed}`;
  test.serial(`through 25 runs with mishaps, a success restores or its damage is named (${site})`, async (t) => {
    const { violations, stored, exactChecks, damaged, spanning } = await simulate([seed], 25, tempFolder);
    t.deepEqual(violations, []);
    t.true(stored > 10 && exactChecks > 10);
    t.true(damaged > 0);
    if (OFTEN_CHANGING_TAPES.includes(seed)) t.true(spanning > 2);
  });
}
