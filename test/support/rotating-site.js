import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp, listBackups } from 'tapewire/backup';
import { DataFolder } from '../../dist/devices/virtual/data-folder.js';
import { createTape, prepareDrives } from '../../dist/devices/virtual/tape-library.js';
import { withClock } from './mishaps/world.js';
import { PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from './programs.js';
import { seeded } from './random.js';

const DAY = 86_400_000;

/** A plan on a local changer. Two full dumps fit on a tape, and a third goes on to the next. */
export async function rotatingSite(planLines, tapes = ['P1', 'P2', 'P3']) {
  const cwd = tempFolder();
  const source = join(cwd, 'src');
  const data = new DataFolder(join(cwd, 'data'));
  const planFile = join(cwd, 'tapewire/backup.toml');
  const basics = ['tape = "/dev/nrmt0"', 'folders = ["../src"]', 'catalog = "../catalog"', 'blocking-factor = 20'];
  const savePlan = (lines) => writeFileSync(planFile, [...basics, ...lines].join('\n'));
  mkdirSync(join(cwd, 'tapewire'));
  mkdirSync(source);
  writeFileSync(join(source, 'big'), seeded(1).bytes(100_000));
  savePlan(planLines);
  await prepareDrives(data, 1, {}, () => undefined);
  for (const name of tapes) await createTape(data, name, { capacity: 290_000, reserve: 20_480 });
  const env = { XDG_CONFIG_HOME: cwd, TAPEWIRE_DATA: data.path, PATH: PATH_WITH_OUR_PROGRAMS };
  const notices = [];
  const options = { dataFolder: data.path, onNotice: (text) => notices.push(text) };
  return {
    cwd,
    source,
    planFile,
    savePlan,
    notices,
    options,
    env,
    image: (name) => data.imagePath(name),
    content: (name) => readFileSync(data.imagePath(name)),
    backUp: (more, daysAgo = 0) => withClock(-daysAgo * DAY, () => backUp(planFile, { ...options, ...more })),
    ids: async () => (await listBackups(planFile)).map(({ id }) => id),
    /** Returns the tapes of each. */
    async fullDumps(count) {
      const written = [];
      while (written.length < count) written.push((await backUp(planFile, { ...options, level: 0 })).tapes.join());
      return written;
    },
    ...tapewireWith({ env, cwd }),
  };
}
