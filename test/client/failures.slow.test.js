// Whatever goes wrong, and wherever, status 0 means that the backup restores.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pMap from 'p-map';
import { restoredTree } from '../support/archives.js';
import { delayRelay } from '../support/delay-relay.js';
import { serveInProcess } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { tapewire, tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { serve } from '../support/servers.js';
import { describeTree, plainTree } from '../support/trees.js';

const CLIENTS = ['run tar -c', 'run tar -cz', 'tar -c', 'tar -cz', 'run tar -cM -F true'];
const BYTES = 1_000_000;

/** A client waits some seconds for a lost link, so several cases run at once. */
const CASES_AT_ONCE = 5;

/** Each sets up a server that fails after about `point` bytes. */
const FAILURES = {
  'the tape is full': async (t, capacity) => ({ server: await serveInProcess(t, { capacity }) }),
  'the disk is full': async (t, point) => ({ server: await serve(t, [], { listeners: ['tcp'], fileLimit: point }) }),
  'the link is cut': async (t, cutAfter) => ({ server: await serveInProcess(t), cutAfter }),
  'the server is killed': async (t, cutAfter) => {
    const server = await serve(t, [], { listeners: ['tcp'] });
    return { server, cutAfter, onCut: () => server.child.kill('SIGKILL') };
  },
};

function failurePoints(client, random) {
  const anywhere = 5000 + random.below(BYTES);
  // The last records are where a loss is most easily missed.
  const nearTheEnd = BYTES - random.below(9000);
  const never = 2 * BYTES;
  return client === 'run tar -cz' ? [anywhere, nearTheEnd, never] : [anywhere, nearTheEnd];
}

for (const [failure, arrange] of Object.entries(FAILURES)) {
  // To tar -M, a full tape is no failure.
  const clients = failure.includes('full') ? CLIENTS.filter((words) => !words.includes('-cM')) : CLIENTS;

  testWith('tar', 'gzip')(`when ${failure}, no client reports a backup that does not restore`, async (t) => {
    const random = seeded(failure);
    const source = tempFolder();
    writeFileSync(join(source, 'data'), random.bytes(BYTES));
    const play = async ({ client, point }) => {
      const { server, ...cut } = await arrange(t, point);
      const link = await delayRelay(server.port('tcp'), 4, cut);
      const env = { ...server.env(), TAPEWIRE_SERVER: `tcp://127.0.0.1:${link.port}` };
      const words = [...client.split(' '), '-f', 'localhost:/dev/rmt0', '.'];
      const { status, stderr } = await tapewire(words, { cwd: source, env });
      link.close();
      await server.stop();
      const where = `${client} at ${point}`;
      if (status === 0) t.deepEqual(await restoredTree(server.image()), describeTree(source), where);
      else t.regex(stderr, /bytes (had )?arrived|connection was lost/, where);
      return status;
    };
    const cases = clients.flatMap((client) => failurePoints(client, random).map((point) => ({ client, point })));
    const statuses = await pMap(cases, play, { concurrency: CASES_AT_ONCE });
    t.deepEqual([...new Set(statuses)].sort(), [0, 2]);
  });
}

for (const client of ['run tar -xz', 'tar -x']) {
  testWith('tar')(`"${client}" fails when its link is cut, and does not hang`, async (t) => {
    const server = await serveInProcess(t);
    const words = ['-f', 'localhost:/dev/rmt0'];
    await tapewire(['tar', '-cz', ...words, '.'], { cwd: plainTree(1, BYTES), env: server.env() });
    const link = await delayRelay(server.port('tcp'), 4, { cutAfter: readFileSync(server.image()).length / 2 });
    const env = { ...server.env(), TAPEWIRE_SERVER: `tcp://127.0.0.1:${link.port}` };
    const { status, stderr } = await tapewire([...client.split(' '), ...words], { cwd: tempFolder(), env });
    t.is(status, 2);
    t.regex(stderr, /connection was lost/);
  });
}
