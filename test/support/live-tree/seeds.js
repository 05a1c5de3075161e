// Plays seeds of a tree that changes while it is backed up. It needs root, and loop devices.
// LIVE_TREE_SEED=N plays that seed alone. With LIVE_TREE_QUIET=1 the tree changes only between runs.
import { fileURLToPath } from 'node:url';
import { succeed } from '../programs.js';

const PLAYER = fileURLToPath(new URL('player.js', import.meta.url));
const SHOWN_OF_A_KIND = 3;

export function chooseSeeds(count) {
  const { LIVE_TREE_SEED } = process.env;
  return LIVE_TREE_SEED ? [Number(LIVE_TREE_SEED)] : Array.from({ length: count }, (_, seed) => seed);
}

export async function playSeeds(seeds) {
  const lines = await succeed('unshare', ['--mount', process.execPath, PLAYER, ...seeds.map(String)]);
  return lines
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

export const kindsViolated = ({ violations }) => [...new Set(violations.map(({ kind }) => kind))];

export function describeFailure(outcome) {
  const { seed, log, violations } = outcome;
  const lines = kindsViolated(outcome).flatMap((kind) => {
    const texts = violations.filter((violation) => violation.kind === kind).map(({ text }) => `  ${text}`);
    return [`${kind} (${texts.length}):`, ...texts.slice(0, SHOWN_OF_A_KIND)];
  });
  return [`Seed ${seed} fails. LIVE_TREE_SEED=${seed} plays it again.`, ...log, '', ...lines].join('\n');
}
