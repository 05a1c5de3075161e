// Nobody can tell a program that streams under `tapewire run` from one in lock-step.
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { caseFor, player } from '../../support/twin-runs.js';

const FIRST = Number(process.env.FIRST_SEED ?? 0);
const COUNT = Number(process.env.SEEDS ?? 30);

const players = oncePerFile((t) => Promise.all([player(t, 'run'), player(t, 'lock-step')]));

for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
  testWith(
    'tar',
    'cpio',
    'gzip',
  )(`seed ${seed} gives the tape, head, streams and status of lock-step`, async (t) => {
    const given = await caseFor(seed);
    const [streamed, inStep] = await Promise.all((await players()).map((play) => play(given)));
    t.deepEqual(streamed, inStep);
  });
}
