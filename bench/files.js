// Many small files, start-up, and incremental archives, against GNU tar and bare Node.
import { bash, RMT, RSH, run, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { figure, ramFolder, report, section, sideBySide } from './support/measure.js';
import { smallFiles } from './support/rig.js';

const bothTimes = (ours, theirs) => `${figure(ours * 1000)} and ${figure(theirs * 1000)} ms`;
const reportTimes = (name, ours, theirs, most) => report(name, ours / theirs, { most }, bothTimes(ours, theirs));
const reportRate = (name, { ours, gnu }, least) => report(name, gnu / ours, { least }, bothTimes(ours, gnu));

async function levelOne(count) {
  const source = smallFiles(count, 1);
  const out = ramFolder();
  await bash(`sleep 0.1; tar -cf /dev/null -g ${out}/level0 -C ${source} .`);
  const words = `-cf ${out}/a.tar -g ${out}/snapshot -C ${source} .`;
  const before = () => bash(`cp ${out}/level0 ${out}/snapshot`);
  const times = await sideBySide({ ours: `${TAPEWIRE} tar ${words}`, gnu: `tar ${words}` }, { before, runs: 5 });
  await before();
  const peak = await bash(`/usr/bin/time -f %M ${TAPEWIRE} tar ${words} 2>&1`);
  return { ...times, memory: Number(peak) / 1000 };
}

export const sections = {
  async 'small-files'() {
    const source = smallFiles(50_000, 2000);
    const out = ramFolder();
    const both = (words) => ({ ours: `${TAPEWIRE} tar ${words}`, gnu: `tar ${words}` });
    const create = await sideBySide(both(`-cf ${out}/a.tar -C ${source} .`), {
      before: () => bash(`rm -f ${out}/a.tar`),
      runs: 5,
    });
    const extract = await sideBySide(both(`-xf ${out}/a.tar -C ${out}/x`), {
      before: () => bash(`rm -rf ${out}/x; mkdir ${out}/x`),
      runs: 5,
    });
    reportRate('`tapewire tar -c`, 50,000 small files in the cache, to GNU tar', create, 0.67);
    reportRate('`tapewire tar -x`, 50,000 small files, to GNU tar', extract, 0.5);
  },

  async 'start-up'() {
    const server = await serve(section);
    const opening = { input: 'O/dev/null\n0\nC\n' };
    const cases = {
      node: () => run('node', ['-e', '0']),
      rmt: () => run(RMT, [], opening),
      rsh: () => run(RSH, ['localhost', '/etc/rmt'], { input: 'O/dev/nrmt0\n0\nC\n', env: server.env() }),
    };
    const { node, rmt, rsh } = await sideBySide(cases, { runs: 21 });
    reportTimes('`tapewire-rmt`, start, open and close, to `node -e 0`', rmt, node, 2);
    reportTimes('`tapewire-rsh`, the same over TCP, to `node -e 0`', rsh, node, 2);
  },

  async incremental() {
    const small = await levelOne(20_000);
    const large = await levelOne(200_000);
    reportTimes("Time of a level 1, 200,000 unchanged files, to GNU tar's", large.ours, large.gnu, 3);
    reportTimes('Its time, to that of 20,000 files', large.ours, small.ours, 10);
    report(
      'Its memory, to that of 20,000 files',
      large.memory / small.memory,
      { most: 10 },
      `${figure(large.memory)} and ${figure(small.memory)} MB`,
    );
  },
};
