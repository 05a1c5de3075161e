// A tree changes at chosen points of the walk. test/support/live-tree/seeds.js says how to play one seed again.
import { existsSync } from 'node:fs';
import { chooseSeeds, describeFailure, playSeeds } from '../support/live-tree/seeds.js';
import { testAsRoot } from '../support/local-site.js';
import { testUnless } from '../support/needs.js';

const withDisks = existsSync('/dev/loop-control')
  ? testAsRoot('unshare', 'mount', 'mkfs.ext4')
  : testUnless('needs loop devices');
const seeds = chooseSeeds(25);
let outcomes;

for (const [index, seed] of seeds.entries()) {
  withDisks(`what was in a changing tree is what comes back, with seed ${seed}`, async (t) => {
    outcomes ??= playSeeds(seeds);
    const outcome = (await outcomes)[index];
    if (outcome.violations.length > 0) t.fail(describeFailure(outcome));
    else t.pass();
  });
}
