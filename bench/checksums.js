// What a virtual tape's checksums cost: the programs as they are, against a copy that keeps none.
import { bash, ROOT, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { forBoth, withAndWithout } from './support/altered-build.js';
import { MIB, ramFolder, rate, reportRates, section, sideBySide } from './support/measure.js';
import { sourceFiles } from './support/rig.js';

const SIZE = 1024;
const LOCK_STEP_SIZE = 32;
const ROUNDS = 5;
const ADDING = 'async add(records, offset) {';

/** `tar` gives the command and the address for one of the two builds. */
const JOBS = [
  ['`tapewire tar`, TCP', SIZE, () => [`${TAPEWIRE} tar`, 'localhost:/dev/rmt0']],
  ['`tapewire tar -b 512`, TCP', SIZE, () => [`${TAPEWIRE} tar -b 512`, 'localhost:/dev/rmt0']],
  ['`run tar`, TCP', SIZE, () => [`${TAPEWIRE} run -q tar`, 'localhost:/dev/rmt0']],
  ['Lock-step tar, TCP', LOCK_STEP_SIZE, () => [`tar --rsh-command=${ROOT}/bin/tapewire-rsh`, 'localhost:/dev/rmt0']],
  ['`tapewire tar`, local image', SIZE, ({ program, data }) => [`${program} tar`, `${data}/local.tap`]],
];

export const sections = {
  async checksums() {
    const cwd = await sourceFiles(SIZE, LOCK_STEP_SIZE);
    const withoutSums = `${ADDING} return { added: records.length };`;
    const programs = await withAndWithout('devices/virtual/record-sums.js', ADDING, withoutSums);
    const servers = await forBoth(programs, async (program) => ({
      ...(await serve(section, [], { data: ramFolder(), program })),
      program,
    }));
    for (const [name, size, tar] of JOBS) {
      for (const [direction, words] of [
        ['writing', (address) => `-cf ${address} ${size}`],
        ['reading', (address) => `-xOf ${address} >/dev/null`],
      ]) {
        const { kept, removed } = await forBoth(servers, (server) => {
          const [command, address] = tar(server);
          return () => bash(`${command} ${words(address)}`, { cwd, env: server.env() });
        });
        // The difference is about as large as the noise, so each goes first as often as second.
        const times = await sideBySide({ kept, removed, removedAgain: removed, keptAgain: kept }, { runs: ROUNDS });
        const rateOf = (kind) => rate(2 * size * MIB, times[kind] + times[`${kind}Again`]);
        reportRates(`Checksums: ${name}, ${direction}`, rateOf('kept'), rateOf('removed'), 'without', 0.9);
      }
    }
  },
};
