import { tempFolder } from '../support/folders.js';
import { testWith } from '../support/needs.js';
import { simulateDays } from '../support/year/simulation.js';

testWith('tar')('400 days need no person, lose no promised run, and end with every kept run exact', async (t) => {
  const { violations, ...counts } = await simulateDays(1, 400, tempFolder());
  t.deepEqual(violations, []);
  t.log(counts);
  for (const event of ['missedNights', 'interrupted', 'lackingAHost', 'recycled', 'restored']) {
    t.true(counts[event] > 15, event);
  }
});
