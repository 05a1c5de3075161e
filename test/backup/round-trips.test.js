import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { backupSite } from '../support/backup-site.js';
import { tapewireWith, tempFolder } from '../support/programs.js';
import { tripRelay } from '../support/trip-relay.js';

for (const [where, planLines] of Object.entries({ 'one tape': [], 'a pool': ['tapes = "*"', 'keep = { last = 2 }'] })) {
  test(`a small backup to ${where} takes one connection and at most 15 round trips`, async (t) => {
    const { server, env, savePlan } = await backupSite(t);
    const folders = [tempFolder(), tempFolder()];
    for (const folder of folders) writeFileSync(join(folder, 'file'), 'small');
    savePlan(planLines, folders.join('", "'));
    for (const level of [0, 1]) {
      const relay = await tripRelay(t, server.port('tcp'));
      const { ok } = tapewireWith({ env: { ...env, TAPEWIRE_SERVER: `tcp://127.0.0.1:${relay.port}` } });
      await ok(`backup --level ${level}`);
      t.is(relay.connections, 1);
      t.true(relay.roundTrips > 4 && relay.roundTrips <= 15, `${relay.roundTrips} round trips at level ${level}`);
    }
  });
}
