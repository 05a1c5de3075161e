// Records that are larger than the server's backlog make it pause and resume its link in the middle of each.
import test from 'ava';
import { openDevice } from 'tapewire';
import { seeded } from '../support/random.js';
import { roughRoute } from '../support/rough-link/routes.js';

const RECORD = seeded(1).bytes(2 ** 21);

for (const route of ['tcp', 'ws', 'ssh']) {
  for (const connections of [1, 3]) {
    test.serial(
      `records of 2 MiB are stored and read back over ${route}, with connections = ${connections}`,
      async (t) => {
        const { options } = await roughRoute(t, route);
        const device = await openDevice('localhost:/dev/nrmt0', { ...options, connections, access: 'read-write' });
        for (let written = 0; written < 6; written++) await device.write(RECORD);
        await device.operate('rewind');
        for (let read = 0; read < 6; read++) t.true(RECORD.equals(await device.read(RECORD.length)));
        await device.close();
      },
    );
  }
}
