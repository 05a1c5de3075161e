// `tapewire copy` against `tapewire dd` of the same tape, between the same two drives.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bash, TAPEWIRE } from '../test/support/programs.js';
import { serve } from '../test/support/servers.js';
import { ramFolder, rate, report, reportRates, section, sideBySide } from './support/measure.js';
import { realFiles, smallFiles, sourceFiles } from './support/rig.js';

const TARGET = 0.8;

/** Returns the two drives' addresses, and the variables that lead to them. */
const PLACES = {
  local: async (data) => ({ prefix: '', env: { TAPEWIRE_DATA: data } }),
  async 'over TCP'(data) {
    const server = await serve(section, ['--drives', '2'], { data });
    return { prefix: 'localhost:', env: { ...server.env(), TAPEWIRE_DATA: data } };
  },
};

async function race(what, source, place) {
  const folder = ramFolder();
  const { prefix, env } = await PLACES[place](join(folder, 'data'));
  const run = (script) => bash(script.replaceAll('tapewire', TAPEWIRE), { env, cwd: folder });
  const [from, to] = [0, 1].map((number) => `${prefix}/dev/nrmt${number}`);
  const plan = `name = "bench"\ntape = "${from}"\nfolders = ["${source}"]\ncatalog = "catalog"\n`;
  writeFileSync(join(folder, 'plan.toml'), plan);
  await run(
    'tapewire tape create A B; tapewire tape load A; tapewire tape load B --drive 1; tapewire backup --plan plan.toml',
  );
  writeFileSync(join(folder, 'plan.toml'), `${plan}[[copies]]\nname = "b"\ntape = "${to}"\ntapes = "B"\n`);
  const bytes = Number(await run('stat -c %s data/tapes/A.tap'));
  const cases = {
    dd: () => run(`tapewire dd if=${from} of=${to}`),
    ours: () => run(`/usr/bin/time -f %M -o peak tapewire copy --plan plan.toml`),
  };
  const before = () =>
    run(`rm -rf catalog/copy@b; tapewire tape load A; tapewire tape load B --drive 1; tapewire mt -f ${to} erase 0`);
  const times = await sideBySide(cases, { before });
  await run('tapewire verify --plan plan.toml --copy b');
  reportRates(`copy, ${what}, ${place}`, rate(bytes, times.ours), rate(bytes, times.dd), 'tapewire dd', TARGET);
  report(`Peak MB of that`, (Number(await run('cat peak')) * 1024) / 1e6, { most: 300 }, '');
  await run('rm -rf data/tapes/*.tap catalog');
}

export const sections = {
  async copies() {
    const sources = {
      '1 GiB in one file': () => sourceFiles(1024),
      'real files': realFiles,
      '100,000 files of 2,000 bytes': () => smallFiles(100_000, 2000),
      '16 MiB': () => sourceFiles(16),
    };
    for (const [what, make] of Object.entries(sources)) {
      const source = await make();
      for (const place of Object.keys(PLACES)) await race(what, source, place);
      await bash(`rm -rf ${source}/*`);
    }
  },
};
