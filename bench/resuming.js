// A link that breaks: whether the tapes come out the same, and what being ready for it costs.
import { bash, ROOT, TAPEWIRE } from '../test/support/programs.js';
import { JOBS } from '../test/support/rough-link/jobs.js';
import { ROUTES } from '../test/support/rough-link/routes.js';
import { trialsOn } from '../test/support/rough-link/trial.js';
import { serve } from '../test/support/servers.js';
import { MIB, ramFolder, rate, report, reportRates, section, sideBySide } from './support/measure.js';
import { sourceFiles } from './support/rig.js';

const CUTS = Number(process.env.BENCH_CUTS ?? 2000);
const SIZE = 1024;
const LOCK_STEP_SIZE = 128;
const ROUNDS = 7;

const writing = (program, size) => ({ size, command: `${program} -cf localhost:/dev/rmt0 ${size}` });
const reading = (program, size) => ({ size, command: `${program} -xOf localhost:/dev/rmt0 >/dev/null` });
const STOCK_TAR = `tar --rsh-command=${ROOT}/bin/tapewire-rsh`;

/** Each reading follows the writing of its archive. */
const SPEED_CASES = [
  ['`tapewire tar -c`, TCP', 'tcp', writing(`${TAPEWIRE} tar`, SIZE)],
  ['`tapewire tar -x`, TCP', 'tcp', reading(`${TAPEWIRE} tar`, SIZE)],
  ['`run tar -c`, TCP', 'tcp', writing(`${TAPEWIRE} run -q tar`, SIZE)],
  ['`run tar -x`, TCP', 'tcp', reading(`${TAPEWIRE} run -q tar`, SIZE)],
  ['`tapewire tar -c`, WebSocket', 'ws', writing(`${TAPEWIRE} tar`, SIZE)],
  ['`tapewire tar -x`, WebSocket', 'ws', reading(`${TAPEWIRE} tar`, SIZE)],
  ['`tapewire tar -c`, ssh', 'ssh', writing(`${TAPEWIRE} tar`, SIZE)],
  ['`tapewire tar -x`, ssh', 'ssh', reading(`${TAPEWIRE} tar`, SIZE)],
  ['Lock-step `tar -c`, TCP', 'tcp', writing(STOCK_TAR, LOCK_STEP_SIZE)],
  ['Lock-step `tar -x`, TCP', 'tcp', reading(STOCK_TAR, LOCK_STEP_SIZE)],
];

/** Plays every job in turn until the route has had its share. Gives the breaks, and the runs that came out wrong. */
async function cutRoute(route) {
  const play = await trialsOn(section, route);
  const tally = { breaks: [], runs: 0, wrong: [] };
  for (let seed = 0; tally.breaks.length < CUTS / ROUTES.length && tally.wrong.length === 0; seed++) {
    for (const job of Object.keys(JOBS)) {
      tally.runs++;
      try {
        tally.breaks.push(...(await play(job, seed, 1 + ((seed + tally.runs) % 4))));
      } catch (error) {
        console.error(error);
        tally.wrong.push(`${job} with seed ${seed}`);
      }
    }
  }
  return tally;
}

export const sections = {
  async resuming() {
    const cwd = await sourceFiles(SIZE, LOCK_STEP_SIZE);
    const servers = {
      ready: await serve(section, [], { data: ramFolder() }),
      plain: await serve(section, ['--resume-timeout', '0'], { data: ramFolder() }),
    };
    for (const [name, scheme, { size, command }] of SPEED_CASES) {
      const cases = {};
      for (const [kind, server] of Object.entries(servers)) {
        const env = server.env(scheme);
        cases[kind] = () => bash(command, { cwd, env });
      }
      // The difference is smaller than the noise, so each goes first as often as second.
      const turns = { ...cases, plainAgain: cases.plain, readyAgain: cases.ready };
      const times = await sideBySide(turns, { runs: ROUNDS });
      const ready = rate(2 * size * MIB, times.ready + times.readyAgain);
      const plain = rate(2 * size * MIB, times.plain + times.plainAgain);
      reportRates(name, ready, plain, 'no resuming', 0.95);
    }
  },
};

export const longSections = {
  async cuts() {
    // They spend most of their time waiting for a silence to be noticed.
    const tallies = await Promise.all(ROUTES.map(cutRoute));
    for (const [index, { breaks, runs, wrong }] of tallies.entries()) {
      const count = (pattern) => breaks.filter((kind) => pattern.test(kind)).length;
      const kinds = `${count(/^stall/)} stalls, ${count(/^half/)} half-closes`;
      const detail = [`${breaks.length} breaks (${kinds}) in ${runs} runs`, ...wrong].join('; ');
      report(`Runs that differ from an unbroken one, ${ROUTES[index]}`, wrong.length, { most: 0 }, detail);
    }
  },
};
