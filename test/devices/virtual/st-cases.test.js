import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { virtualPlayer } from '../../support/drives.js';
import { ROOT } from '../../support/programs.js';
import { firstDifference, playAll } from '../../support/scenarios.js';

const recorded = JSON.parse(readFileSync(join(ROOT, 'test/data/st-cases.json'), 'utf8'));

test('a virtual drive answers all 165 recorded scenarios as the real driver did', async (t) => {
  t.is(recorded.length, 165);
  for (const scenario of recorded) {
    t.is(firstDifference(scenario, await playAll(await virtualPlayer(scenario.tape), scenario.steps)), undefined);
  }
});
