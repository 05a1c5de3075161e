// Random trees and random options give GNU tar's members, lines, restored trees and exit status.
import { serveInProcess } from '../../support/in-process.js';
import { playBoth } from '../../support/like-gnu/player.js';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';

const FIRST = Number(process.env.FIRST_SEED ?? 0);
const COUNT = Number(process.env.SEEDS ?? 300);

const test = testWith('tar', 'gzip', 'bzip2', 'xz', 'zstd', 'lzip', 'lzop', 'lzma');
const server = oncePerFile((t) => serveInProcess(t));

for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
  test(`seed ${seed} gives what GNU tar gives`, async (t) => {
    const { gnu, ours, story } = await playBoth(seed, await server());
    t.deepEqual(ours, gnu, story);
  });
}
