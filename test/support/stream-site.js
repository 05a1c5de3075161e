import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createKeyFile } from '../../dist/backup/keys/key-file.js';
import { filesOn, MARK, record } from './images.js';
import { run, tempFolder } from './programs.js';
import { seeded } from './random.js';
import { rotatingSite } from './rotating-site.js';

/** What one segment of a stream contains. */
export const SEGMENT = 65_024;
export const MODES = ['plain', 'encrypted'];
export const DUMP = 'db/all.sql';

export const streamTables = (commands) =>
  Object.entries(commands).flatMap(([name, command]) => [
    '[[streams]]',
    `name = ${JSON.stringify(name)}`,
    `command = ${JSON.stringify(command)}`,
  ]);

/**
 * A plan with streams, on a local changer with the tapes P1 to P`tapes`. It stores the folder `src` too, which has the
 * file `a`, unless `folders` is empty. The commands run in `home`, the plan's folder.
 */
export async function streamSite(mode, { lines = [], folders = ['../src'], tapes = 1, capacity = '100M' } = {}) {
  const site = await rotatingSite([], []);
  const home = join(site.cwd, 'tapewire');
  const keyFile = join(home, 'key');
  const modeLines = {
    plain: () => [],
    compressed: () => ['compress = true'],
    encrypted: async () => [`encrypt-to = "${await createKeyFile(keyFile)}"`, 'key-file = "key"'],
  };
  const basics = ['tape = "/dev/nrmt0"', 'catalog = "../catalog"', 'tapes = "P*"', ...(await modeLines[mode]())];
  const names = Array.from({ length: tapes }, (_, index) => `P${index + 1}`);
  const loseCatalog = () => rmSync(join(site.cwd, 'catalog'), { recursive: true });
  rmSync(join(site.source, 'big'));
  writeFileSync(join(site.source, 'a'), 'first');
  await site.ok(`tape create ${names.join(' ')} --capacity ${capacity}`);
  return {
    ...site,
    home,
    keyFile,
    loseCatalog,
    /** Saves the plan, with a stream for each name. */
    plan(commands, more = []) {
      const all = [...basics, `folders = ${JSON.stringify(folders)}`, ...lines, ...more, ...streamTables(commands)];
      writeFileSync(site.planFile, all.join('\n'));
    },
    /** Makes a file of random bytes for a command to print, and returns them. */
    dump(name, size, seed = size) {
      const bytes = seeded(seed).bytes(size);
      writeFileSync(join(home, name), bytes);
      return bytes;
    },
    async restore(...words) {
      const to = tempFolder();
      const outcome = await site.attempt(['restore', '--to', to, ...words].join(' '));
      return { ...outcome, to, read: (name) => readFileSync(join(to, name)) };
    },
    /** Runs `restore --stdout` in a process of its own, whose output may be any bytes. */
    print: (words) => site.begin(`restore --stdout ${words}`).done,
    script: (text, env) => run('bash', ['-c', text], { cwd: site.cwd, env: { ...site.env, ...env } }),
    /** Lets `change` alter the records of each file on a tape. */
    alter(tape, change) {
      const files = filesOn(site.image(tape)).slice(0, -1);
      change(files);
      writeFileSync(site.image(tape), Buffer.concat(files.flatMap((file) => [...file.map((it) => record(it)), MARK])));
    },
  };
}
