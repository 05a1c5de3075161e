import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { blocksOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { ROOT, run, tempFolder } from '../support/programs.js';

testWith('tar')("the test server's example runs as it is printed, in an empty project", async (t) => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/tapewire'));
  writeFileSync(join(cwd, 'example.mjs'), blocksOf('docs/test-server.md', 'js')[0]);
  const result = await run(process.execPath, ['example.mjs'], { cwd });
  t.like(result, { status: 0, stdout: 'both failures were noticed\n', stderr: '' });
});
