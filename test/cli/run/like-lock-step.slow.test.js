// A program that succeeds in lock-step does just the same under `tapewire run`, and one that fails there fails here.
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { caseFor, player } from '../../support/twin-runs.js';

const FIRST = Number(process.env.FIRST_SEED ?? 0);
const COUNT = Number(process.env.SEEDS ?? 50);

const NO_ROOM = /No space left|Cannot open \/dev\/tty/i;
const BAD_RECORD = /(Cannot read|read error): Input\/output error/;

const players = oncePerFile((t) => Promise.all([player(t, 'run'), player(t, 'lock-step')]));

for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
  testWith(
    'tar',
    'cpio',
    'gzip',
  )(`seed ${seed} gives the tape, head, streams and status of lock-step, or fails as that does`, async (t) => {
    const given = await caseFor(seed);
    const [streamed, inStep] = await Promise.all((await players()).map((play) => play(given)));
    for (const [index, expected] of inStep.entries()) {
      const { lastLine, ...seen } = streamed[index];
      const { line, status, tape } = expected;
      // Over rmt, tar can fail on records that are shorter than its -b. A pipe spares it that.
      if (seen.status === 0 && /larger block size|Cannot stat: Bad file/.test(expected.messages)) continue;
      // In lock-step, tar --occurrence can succeed on an archive that a full tape has cut, even with wrong data.
      if (inStep[0].status === 2 && line.includes('--occurrence') && /cut short/.test(lastLine)) {
        t.is(seen.status, 2, line);
        continue;
      }
      if (status < 2) t.deepEqual({ ...seen, lastLine: expected.lastLine }, expected);
      else t.like(seen, { line, status: 2, tape });
      if (NO_ROOM.test(expected.messages)) t.regex(lastLine, /^tapewire: .*(end of the tape|full)/, line);
      if (BAD_RECORD.test(expected.messages)) t.regex(lastLine, /^tapewire: .*localhost:\/dev\/n?rmt0: /, line);
    }
  });
}
