import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { virtualPlayer } from '../../support/drives.js';
import { ROOT } from '../../support/programs.js';
import { firstDifference, playAll } from '../../support/scenarios.js';

const recorded = JSON.parse(readFileSync(join(ROOT, 'test/data/st-cases.json'), 'utf8'));

test('all 165 recorded scenarios are there', (t) => {
  t.is(recorded.length, 165);
});

for (const scenario of recorded) {
  test.serial(`a virtual drive answers as the real driver did: ${scenario.name}`, async (t) => {
    const answers = await playAll(await virtualPlayer(scenario.tape), scenario.steps);
    t.is(firstDifference(scenario, answers), undefined);
  });
}
