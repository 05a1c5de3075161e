// A tree that changes while it is backed up: whether anything comes back that was not in it.
import { chooseSeeds, describeFailure, kindsViolated, playSeeds } from '../test/support/live-tree/seeds.js';
import { report } from './support/measure.js';

const SEEDS = Number(process.env.BENCH_SEEDS ?? 1200);
const FAILURES_SHOWN = 5;

function countsOf(words) {
  const counts = new Map();
  for (const word of words.toSorted()) counts.set(word, (counts.get(word) ?? 0) + 1);
  return [...counts].map(([word, count]) => `${word}: ${count}`).join('; ');
}

export const longSections = {
  async 'live-tree'() {
    const outcomes = await playSeeds(chooseSeeds(SEEDS));
    const statuses = outcomes.flatMap((outcome) => outcome.statuses);
    const changes = outcomes.flatMap((outcome) => outcome.changes);
    const failures = outcomes.filter(({ violations }) => violations.length > 0);
    for (const failure of failures.slice(0, FAILURES_SHOWN)) console.error(`${describeFailure(failure)}\n`);
    if (failures.length > 0) console.error(`Failed seeds: ${failures.map(({ seed }) => seed).join(' ')}`);
    report('Backups of a changing tree', statuses.length, {}, countsOf(statuses));
    report('Changes during their walks', changes.length, {}, countsOf(changes));
    report(
      `Seeds with a violation, of ${outcomes.length}`,
      failures.length,
      { most: 0 },
      countsOf(failures.flatMap(kindsViolated)),
    );
  },
};
