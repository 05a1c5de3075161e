import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { simulate } from '../support/mishaps/simulation.js';

for (const seed of [1, 2, 3, 4]) {
  test.serial(`through 25 runs with mishaps, a success restores or its damage is named (seed ${seed})`, async (t) => {
    const { violations, stored, exactChecks } = await simulate([seed], 25, tempFolder);
    t.deepEqual(violations, []);
    t.true(stored > 10 && exactChecks > 10);
  });
}
