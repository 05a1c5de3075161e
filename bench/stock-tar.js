// GNU tar over ssh: under `tapewire run` against the pipe, and in lock-step against GNU rmt.
import { bash, RMT, TAPEWIRE } from '../test/support/programs.js';
import { realSshd, serve } from '../test/support/servers.js';
import { MIB, ramFolder, rate, reportRates, section, sideBySide } from './support/measure.js';
import { delayedSsh, sourceFiles } from './support/rig.js';

const LARGE = 768;

async function rig(roundTrip, small) {
  const source = await sourceFiles(LARGE, small);
  const out = ramFolder();
  const server = await serve(section, ['--files', out]);
  const sshd = await realSshd(section);
  const openssh = await delayedSsh(sshd.ssh, sshd.port, roundTrip);
  const archive = `-f localhost:${out}/a -C ${source}`;
  return {
    openssh,
    ourSsh: await delayedSsh(server.ssh, server.port('ssh'), roundTrip),
    clear: () => bash(`rm -f ${out}/a`),
    stock: (words, rmt = '/usr/sbin/rmt-tar') =>
      `tar --rsh-command=${openssh} --rmt-command=${rmt} ${archive} ${words}`,
    run: (ssh) => `TAPEWIRE_SSH=${ssh} ${TAPEWIRE} run tar ${archive} -c ${LARGE}`,
    pipe: `tar -b512 -c -C ${source} ${LARGE} | ${openssh} localhost dd of=${out}/a bs=256k`,
  };
}

export const sections = {
  async ssh() {
    const small = 2;
    const { stock, run, pipe, clear, openssh, ourSsh } = await rig(20, small);
    const cases = { stock: stock(`-c ${small}`), pipe, openssh: run(openssh), ourSsh: run(ourSsh) };
    const times = await sideBySide(cases, { before: clear });
    const rateOf = (name) => rate((name === 'stock' ? small : LARGE) * MIB, times[name]);
    const overOpenssh = '`run tar -c`, OpenSSH and `tapewire-rmt`, 20 ms';
    reportRates(overOpenssh, rateOf('openssh'), rateOf('stock'), 'GNU rmt');
    reportRates(overOpenssh, rateOf('openssh'), rateOf('pipe'), 'the pipe', 0.9);
    reportRates('`run tar -c`, our ssh server, 20 ms', rateOf('ourSsh'), rateOf('pipe'), 'the pipe', 0.9);
  },
  async 'lock-step'() {
    const { stock, clear } = await rig(0, 256);
    for (const [blocks, size] of [
      [20, 256],
      [512, LARGE],
    ]) {
      const words = `-b${blocks} -c ${size}`;
      const { ours, gnu } = await sideBySide({ ours: stock(words, RMT), gnu: stock(words) }, { before: clear });
      reportRates(
        `Stock tar to \`tapewire-rmt\`, ${blocks / 2} KiB`,
        rate(size * MIB, ours),
        rate(size * MIB, gnu),
        'GNU rmt',
        0.9,
      );
    }
  },
};
