import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { oncePerFile } from '../../support/once-per-file.js';
import { bash, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { serve } from '../../support/servers.js';

const sharedServer = oncePerFile(serve);

for (const scheme of ['tcp', 'ws']) {
  // Records that lie within one chunk, and records that span several.
  for (const size of ['10K', '3M']) {
    test.serial(`records of ${size} stay intact over ${scheme} while the server frees their chunks`, async (t) => {
      const server = await sharedServer();
      const cwd = tempFolder();
      const content = seeded(`${scheme} ${size}`).bytes(12 << 20);
      writeFileSync(join(cwd, 'sent'), content);
      const thereAndBack = `${TAPEWIRE} dd if=sent of=h:/dev/rmt0 bs=${size}; ${TAPEWIRE} dd if=h:/dev/rmt0 bs=${size} >back`;
      await bash(thereAndBack, { cwd, env: server.env(scheme) });
      t.true(readFileSync(join(cwd, 'back')).equals(content));
    });
  }
}
