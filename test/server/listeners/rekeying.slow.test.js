import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testWith } from '../../support/needs.js';
import { bash, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { serve } from '../../support/servers.js';

testWith('tar', 'ssh')(
  '256 MiB passes our ssh server intact, both ways, while the keys change every MiB',
  async (t) => {
    const server = await serve(t);
    const source = tempFolder();
    const content = seeded(1).bytes(256 << 20);
    writeFileSync(join(source, 'big'), content);
    const tar = `tar --rsh-command=${server.ssh} -b 512 -f localhost:/dev/rmt0`;
    const digest = await bash(`${tar} -c -C ${source} big; ${tar} -xO | sha1sum`, {
      env: { SSH_FLAGS: '-o RekeyLimit=1M' },
    });
    t.is(digest.slice(0, 40), createHash('sha1').update(content).digest('hex'));
  },
);

testWith('ssh')('records in flight pass our ssh server intact while the keys change', async (t) => {
  const server = await serve(t);
  const input = seeded(2).bytes(64 << 20);
  const env = { TAPEWIRE_SSH: server.ssh, SSH_FLAGS: '-o RekeyLimit=1M' };
  const digest = await bash(`${TAPEWIRE} dd of=h:/dev/rmt0; ${TAPEWIRE} dd if=h:/dev/rmt0 | sha1sum`, { env, input });
  t.is(digest.slice(0, 40), createHash('sha1').update(input).digest('hex'));
});
