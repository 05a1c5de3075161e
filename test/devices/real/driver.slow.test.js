// The real back end on the real st driver. The checks themselves are in test/guest/.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assertPassesInGuest, guestTest } from '../../support/guest.js';
import { ROOT, tempFile } from '../../support/programs.js';
import { randomScenario } from '../../support/random-scenario.js';

const WITHOUT_POWERS = ['setpriv', '--bounding-set=-sys_admin,-sys_rawio,-dac_override'];

guestTest()('it passes the recorded scenarios, and agrees with a virtual drive on random ones', async (t) => {
  const scenarios = JSON.parse(readFileSync(join(ROOT, 'test/data/st-cases.json'), 'utf8'));
  for (let seed = 1; seed <= 30; seed++) scenarios.push(await randomScenario(seed));
  await assertPassesInGuest(t, 'scenario-suite.js', tempFile('scenarios.json', JSON.stringify(scenarios)));
});

guestTest('mt-st')('the drive buffer keeps the real driver fed, and its tapes exact', (t) =>
  assertPassesInGuest(t, 'buffer-suite.js'),
);

guestTest('mt-st')('a link that breaks in front of the real driver loses nothing', (t) =>
  assertPassesInGuest(t, 'link-suite.js'),
);

guestTest(
  'mt-st',
  'rmt-tar',
  'sg_logs',
  'sg_read_attr',
)("it survives an LTO drive's habits as root", (t) => assertPassesInGuest(t, 'habits-suite.js', 'root'));

guestTest('setpriv')("it survives them without root's powers, with the sg node and without", (t) =>
  assertPassesInGuest(t, ...WITHOUT_POWERS, 'node', 'test/guest/habits-suite.js'),
);

// These tests come last, since their library stays attached.
guestTest(
  'mtx',
  'tgtd',
  'iscsistart',
  'mt-st',
)("a library works through mtx and tgt's changer", (t) => assertPassesInGuest(t, 'library-suite.js'));

guestTest(
  'mtx',
  'tgtd',
  'iscsistart',
  'mt-st',
)('a change of tapes takes one inventory, and keeps slots', (t) => assertPassesInGuest(t, 'library-calls-suite.js'));
