import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { guestTest, inGuest } from '../../support/guest.js';
import { ROOT, tempFolder } from '../../support/programs.js';
import { randomScenario } from '../../support/random-scenario.js';
import { firstDifference } from '../../support/scenarios.js';

guestTest()(
  'the real back end passes the recorded scenarios, and agrees with a virtual drive on random ones',
  async (t) => {
    const scenarios = JSON.parse(readFileSync(join(ROOT, 'test/data/st-cases.json'), 'utf8'));
    for (let seed = 1; seed <= 30; seed++) scenarios.push(await randomScenario(seed));
    const file = join(tempFolder(), 'scenarios.json');
    writeFileSync(file, JSON.stringify(scenarios));
    const answers = JSON.parse(await inGuest(`node test/guest/play-scenarios.js ${file}`));
    t.is(answers.length, 195);
    t.deepEqual(
      scenarios.flatMap((scenario, i) => firstDifference(scenario, answers[i]) ?? []),
      [],
    );
  },
);
