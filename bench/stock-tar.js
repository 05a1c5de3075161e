// GNU tar in lock-step over ssh, to `tapewire-rmt` against GNU rmt.
import { bash, RMT } from '../test/support/programs.js';
import { realSshd } from '../test/support/servers.js';
import { MIB, ramFolder, rate, reportRates, section, sideBySide } from './support/measure.js';
import { sourceFiles } from './support/rig.js';

const MEBIBYTES_BY_BLOCKING_FACTOR = { 20: 256, 512: 768 };

export const sections = {
  async 'lock-step'() {
    const source = await sourceFiles(...Object.values(MEBIBYTES_BY_BLOCKING_FACTOR));
    const out = ramFolder();
    const { ssh } = await realSshd(section);
    for (const [blocks, size] of Object.entries(MEBIBYTES_BY_BLOCKING_FACTOR)) {
      const tarTo = (rmt) =>
        `tar --rsh-command=${ssh} --rmt-command=${rmt} -f localhost:${out}/a -C ${source} -b${blocks} -c ${size}`;
      const cases = { ours: tarTo(RMT), gnu: tarTo('/usr/sbin/rmt-tar') };
      const { ours, gnu } = await sideBySide(cases, { before: () => bash(`rm -f ${out}/a`) });
      const name = `Stock tar to \`tapewire-rmt\`, ${blocks / 2} KiB`;
      reportRates(name, rate(size * MIB, ours), rate(size * MIB, gnu), 'GNU rmt', 0.9);
    }
  },
};
