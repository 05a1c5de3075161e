import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { testWith } from '../support/needs.js';
import { simulateCopies } from '../support/year/copied-site.js';
import { simulateDays } from '../support/year/simulation.js';

testWith('tar')('366 days need no person, lose no promised run, and end with every kept run exact', async (t) => {
  const { violations, ...counts } = await simulateDays(1, 366, tempFolder());
  t.deepEqual(violations, []);
  t.log(counts);
  for (const event of ['missedNights', 'interrupted', 'lackingAHost', 'recycled', 'restored']) {
    t.true(counts[event] > 15, event);
  }
});

// Each simulation sets the clock, so they cannot run at the same time.
test.serial('in a year with copies and lost tapes, every kept run outlives the loss of any one tape', async (t) => {
  const { violations, ...counts } = await simulateCopies(1, 366, tempFolder());
  t.deepEqual(violations, []);
  t.log(counts);
  const mishaps = ['interruptedCopies', 'lostTapes', 'damagedTapes', 'rebuilds'];
  for (const event of [...mishaps, 'exported', 'broughtBack', 'recycled', 'restoredWithoutATape']) {
    t.true(counts[event] > 0, event);
  }
});
