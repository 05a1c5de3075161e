import { chmodSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseModeChange } from '../../../dist/archive/storing/mode-changes.js';
import { testWith } from '../../support/needs.js';
import { run, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

function someChange(random) {
  if (random.below(5) === 0) return random.pick(['644', '0755', '00755', '2750', '=640', '+111', '-022']);
  const action = () => random.pick(['+', '-', '=']) + random.pick(['', 'r', 'wx', 'X', 'rwX', 's', 't', 'u', 'g', 'o']);
  const clause = () => random.pick(['', 'u', 'g', 'o', 'a', 'go']) + action() + random.pick(['', action()]);
  return random.pick([clause(), `${clause()},${clause()}`]);
}

testWith('chmod')('a change of mode gives what chmod gives, for files and folders', async (t) => {
  const random = seeded(14);
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'file'), '');
  mkdirSync(join(cwd, 'folder'));
  for (let round = 0; round < 150; round++) {
    const change = someChange(random);
    const mode = random.below(0o10000);
    for (const name of ['file', 'folder']) chmodSync(join(cwd, name), mode);
    await run('chmod', ['--', change, 'file', 'folder'], { cwd });
    for (const name of ['file', 'folder']) {
      const ours = parseModeChange(change, process.umask())(mode, name === 'folder');
      t.is(ours, statSync(join(cwd, name)).mode & 0o7777, `${change} of a ${name} with ${mode.toString(8)}`);
    }
  }
});
