// A plan with a copy, on two local virtual drives. All calls go through the library.
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import * as library from 'tapewire/backup';
import { DataFolder } from '../../dist/devices/virtual/data-folder.js';
import { createTape, prepareDrives } from '../../dist/devices/virtual/tape-library.js';
import { PATH_WITH_OUR_PROGRAMS, tapewireWith, tempFolder } from './programs.js';
import { seeded } from './random.js';
import { describeTree } from './trees.js';

export const OFFSITE = ['[[copies]]', 'name = "offsite"', 'tape = "/dev/nrmt1"', 'tapes = "OFF*"'];

/** `tapes` maps each name to a capacity, or to undefined for a tape that never fills. */
export async function copySite(planLines = OFFSITE, tapes = { M1: undefined, OFF1: undefined, OFF2: undefined }) {
  const cwd = tempFolder();
  const source = join(cwd, 'src');
  const catalog = join(cwd, 'catalog');
  const data = new DataFolder(join(cwd, 'data'));
  const planFile = join(cwd, 'tapewire/backup.toml');
  const basics = [
    'name = "n"',
    'tape = "/dev/nrmt0"',
    'tapes = "M*"',
    'folders = ["../src"]',
    'catalog = "../catalog"',
  ];
  const savePlan = (lines) => writeFileSync(planFile, [...basics, ...lines].join('\n'));
  mkdirSync(join(cwd, 'tapewire'));
  mkdirSync(source);
  writeFileSync(join(source, 'big'), seeded(1).bytes(600_000));
  writeFileSync(join(source, 'small'), 'small');
  savePlan(planLines);
  await prepareDrives(data, 2, {}, () => undefined);
  for (const [name, capacity] of Object.entries(tapes)) await createTape(data, name, capacity ? { capacity } : {});
  const env = { XDG_CONFIG_HOME: cwd, TAPEWIRE_DATA: data.path, PATH: PATH_WITH_OUR_PROGRAMS };
  const notices = [];
  const options = { dataFolder: data.path, onNotice: (text) => notices.push(text) };
  const call = (name) => (more) => library[name](planFile, { ...options, ...more });
  const commands = tapewireWith({ env, cwd });
  return {
    ...commands,
    cwd,
    source,
    env,
    notices,
    savePlan,
    backUp: call('backUp'),
    copy: call('copy'),
    verify: call('verify'),
    forget: (scope) => library.forget(planFile, scope),
    image: (name) => data.imagePath(name),
    loseCatalog: () => rmSync(catalog, { recursive: true }),
    /** Takes tapes away behind the catalog's back. */
    async lose(...names) {
      const changers = await Promise.all([0, 1].map((n) => openChanger(`/dev/nrmt${n}`, { dataFolder: data.path })));
      for (const changer of changers) await changer.unload();
      for (const name of names) await changers[0].delete(name);
      for (const changer of changers) await changer.close();
    },
    /** Returns, for each backup, each of its copies as "name tapes", with any harm behind. */
    async copies() {
      const line = ({ name, tapes: names, harm }) => [name, names.toSorted().join(), harm].filter(Boolean).join(' ');
      return (await library.listBackups(planFile)).map(({ copies }) => copies.map(line));
    },
    /** Returns the folder that the backup was restored into. */
    async restoreWhole(t, more) {
      const to = tempFolder();
      await call('restore')({ to, ...more });
      t.true(existsSync(to + source));
      t.deepEqual(describeTree(to + source), describeTree(source));
      return to;
    },
  };
}
