// Encrypted backups and their restores, against a pipeline of stock programs, and against restic.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FAST_LEVEL } from '../dist/shared/system/zstd.js';
import { bash, TAPEWIRE } from '../test/support/programs.js';
import { figure, ramFolder, rate, report, reportRates, sideBySide } from './support/measure.js';
import { realFiles, sourceFiles } from './support/rig.js';

const RANDOM_MIB = 1024;
const PEERS = { pipeline: ['tar, zstd -T0 and age', 1], restic: ['restic', 2] };

/** Each program stores `source` in its own place under `folder`, and restores it to `folder`/out. */
function programsFor(source, folder, recipient) {
  const tapewire = `/usr/bin/time -f %M -a -o ${folder}/peaks ${TAPEWIRE}`;
  const restic = `RESTIC_PASSWORD=bench restic -q --no-cache -r ${folder}/restic`;
  const plan = `--plan ${folder}/plan.toml`;
  return {
    ours: {
      clear: `rm -rf ${folder}/tape.tap* ${folder}/catalog`,
      backup: `${tapewire} backup ${plan}`,
      restore: `${tapewire} restore ${plan} --key-file ${folder}/key --to ${folder}/out`,
    },
    pipeline: {
      clear: `rm -f ${folder}/peer`,
      backup: `tar -cP --format=pax --xattrs ${source} | zstd -q -T0 -${FAST_LEVEL} | age -r ${recipient} >${folder}/peer`,
      restore: `age -d -i ${folder}/key ${folder}/peer | zstd -qd | tar -xp --xattrs -C ${folder}/out 2>/dev/null`,
    },
    restic: {
      clear: `rm -rf ${folder}/restic; ${restic} init`,
      backup: `${restic} backup ${source}`,
      restore: `${restic} restore latest --target ${folder}/out`,
    },
  };
}

async function race(what, source) {
  const folder = ramFolder();
  const recipient = (await bash(`${TAPEWIRE} key create ${folder}/key 2>/dev/null`)).trim();
  const plan = `tape = "tape.tap"\nfolders = ["${source}"]\ncatalog = "catalog"\nencrypt-to = ["${recipient}"]\n`;
  writeFileSync(join(folder, 'plan.toml'), plan);
  const bytes = Number(await bash(`du -sb ${source} | cut -f1`));
  const programs = programsFor(source, folder, recipient);
  const preparations = {
    backup: (name) => bash(programs[name].clear),
    restore: () => bash(`rm -rf ${folder}/out; mkdir ${folder}/out`),
  };
  for (const [job, before] of Object.entries(preparations)) {
    const cases = Object.fromEntries(Object.entries(programs).map(([name, commands]) => [name, commands[job]]));
    const times = await sideBySide(cases, { before });
    for (const [peer, [name, least]] of Object.entries(PEERS)) {
      reportRates(`Encrypted ${job}, ${what}`, rate(bytes, times.ours), rate(bytes, times[peer]), name, least);
    }
  }
  await bash(
    `rm -rf ${folder}/out; ${programs.ours.restore}; diff -r --no-dereference ${source} ${folder}/out${source}`,
  );
  const peaks = readFileSync(join(folder, 'peaks'), 'utf8').trim().split('\n').map(Number);
  report(`Peak MB of both, ${what}`, (Math.max(...peaks) * 1024) / 1e6, { most: 300 }, '');
  const [ours, theirs] = ['tape.tap', 'peer'].map((name) => statSync(join(folder, name)).size);
  report(
    `Stored size, ${what}, to the pipeline's`,
    ours / theirs,
    {},
    `${figure(ours / 1e6)} of ${figure(bytes / 1e6)} MB`,
  );
  await bash(`rm -rf ${folder}/* ${source}/*`);
}

export const sections = {
  async encryption() {
    await race('real files', await realFiles());
    await race('random data', await sourceFiles(RANDOM_MIB));
  },
};
