// 200 clients at once on loopback, a quarter each well-behaved, sending garbage, stalling and vanishing. Three rounds.
import { readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReadStream, createWriteStream } from 'tapewire';
import { seeded } from '../test/support/random.js';
import { serve } from '../test/support/servers.js';
import { rawTcp } from '../test/support/wire.js';
import { figure, memoryOf, MIB, ramFolder, report, section } from './support/measure.js';

const CLIENTS = 200;
const STALL_MS = 3000;
/** The server gives memory back once it has been idle for some seconds. */
const REST_MS = 12_000;

function behaviours(server) {
  const loggedIn = async (drive) => {
    const client = rawTcp(server.port('tcp'));
    await client.ask(`T${server.token}\n`);
    await client.ask(`O/dev/rmt${drive}\n2\n`);
    return client;
  };
  const wellBehaved = async (drive, random) => {
    const address = `${server.urls[random.pick(['tcp', 'ws', 'ssh'])]}/dev/rmt${drive}`;
    const options = {
      token: server.token,
      ssh: { privateKey: server.privateKey, hostKey: server.hostKey },
      recordSize: 65536,
    };
    const data = random.bytes(4 * MIB);
    await pipeline(Readable.from([data]), createWriteStream(address, options));
    return data.equals(await buffer(createReadStream(address, options)));
  };
  const garbage = async (drive, random) => {
    const client = random.below(2) ? await loggedIn(drive) : rawTcp(server.port(random.pick(['tcp', 'ws', 'ssh'])));
    client.send(Buffer.concat([Buffer.from('?'), random.bytes(200_000)]));
    await Promise.race([client.closed, sleep(STALL_MS)]);
    client.socket.destroy();
  };
  const stalling = async (drive, random) => {
    const client = random.below(2) ? await loggedIn(drive) : rawTcp(server.port('tcp'));
    client.send('W1000000\nonly the start');
    await sleep(STALL_MS);
    client.socket.destroy();
  };
  const vanishing = async (drive, random) => {
    const client = await loggedIn(drive);
    for (let i = 0; i < 20; i++) client.send(Buffer.concat([Buffer.from('W65536\n'), random.bytes(65536)]));
    await client.reply();
    client.socket.resetAndDestroy();
  };
  return [wellBehaved, garbage, stalling, vanishing];
}

export const sections = {
  async load() {
    const server = await serve(section, ['--drives', String(CLIENTS)], { data: ramFolder() });
    const { pid } = server.child;
    const state = () => ({ memory: memoryOf(pid, 'VmRSS'), descriptors: readdirSync(`/proc/${pid}/fd`).length });
    const kinds = behaviours(server);
    const before = state();
    const levels = [];
    const results = [];
    for (let round = 0; round < 3; round++) {
      const clients = Array.from({ length: CLIENTS }, (_, n) => kinds[n % kinds.length](n, seeded(`${round} ${n}`)));
      results.push(...(await Promise.all(clients)));
      await sleep(REST_MS);
      levels.push(state());
    }
    const last = levels.at(-1);
    const expected = (3 * CLIENTS) / kinds.length;
    report(
      'Load: well-behaved clients restored intact',
      results.filter(Boolean).length,
      { least: expected },
      `of ${expected}`,
    );
    report(
      'Load: descriptors left over',
      last.descriptors - before.descriptors,
      { most: 0 },
      `${before.descriptors} before, ${last.descriptors} after`,
    );
    report(
      'Load: memory at rest afterwards, to that before',
      last.memory / before.memory,
      { most: 1.25 },
      `${[before, ...levels].map(({ memory }) => figure(memory)).join(', ')} MB at the start and after each; peak ${figure(memoryOf(pid))}`,
    );
  },
};
