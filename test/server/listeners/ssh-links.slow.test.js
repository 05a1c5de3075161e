import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTick } from 'node:timers/promises';
import { copyData } from 'tapewire';
import { widenWindow } from '../../../dist/shared/link/ssh-window.js';
import { testWith } from '../../support/needs.js';
import { run, TAPEWIRE, tempPath } from '../../support/programs.js';
import { roughRelay } from '../../support/rough-link/relay.js';
import { roughRoute } from '../../support/rough-link/routes.js';
import { realSshd, sshProgram } from '../../support/servers.js';
import { rawProgram } from '../../support/wire.js';
import { until } from '../../support/until.js';

const test = testWith('ssh');
const PACKET = Buffer.alloc(32 << 10);

test('a reader that takes one packet for every ten that may come holds the sender back', async (t) => {
  const channel = Object.assign(new PassThrough(), {
    incoming: { window: 2 << 20 },
    outgoing: { id: 0, state: 'open' },
    _client: { _protocol: { channelWindowAdjust() {} } },
  });
  widenWindow(channel);
  channel.on('data', () => channel.pause());
  for (let tick = 0; tick < 500; tick++) {
    for (let sent = 0; sent < 10 && channel.incoming.window >= PACKET.length; sent++) {
      channel.incoming.window -= PACKET.length;
      channel.push(PACKET);
    }
    channel.resume();
    await nextTick();
  }
  t.is(Math.round(channel.readableLength / 2 ** 20), 6);
});

for (const kind of ['stall', 'reset', 'close']) {
  test(`after a ${kind} of a stock client's ssh link, the log says that the connection was lost`, async (t) => {
    const { env, relay, log } = await roughRoute(t, 'ssh', { peerTimeout: 2 });
    const client = rawProgram(env.TAPEWIRE_SSH, ['localhost', '/etc/rmt']);
    t.teardown(() => client.child.kill());
    await client.ask('O/dev/rmt0\n1\n');
    relay.breakAll(kind);
    await until(() => log.of('close').length > 0);
    t.like(log.of('close'), [{ ending: 'connection lost' }]);
  });
}

test('a stock client that ends its input has a normal end', async (t) => {
  const { env, log } = await roughRoute(t, 'ssh');
  const client = rawProgram(env.TAPEWIRE_SSH, ['localhost', '/etc/rmt']);
  await client.ask('O/dev/rmt0\n1\n');
  await Promise.all([client.end(), once(client.child, 'exit')]);
  t.like(log.of('close'), [{ ending: 'end of input' }]);
});

testWith(
  'ssh',
  'sshd',
  'rmt-tar',
)('a stalled link to a stock rmt fails, with either ssh client', async (t) => {
  const sshd = await realSshd(t);
  const relay = await roughRelay(t, sshd.port);
  relay.plan = () => ({ kind: 'stall', up: 500_000 });
  const env = { TAPEWIRE_SSH: sshProgram(sshd.folder, relay.port, sshd.hostKey), TAPEWIRE_RMT: '/usr/sbin/rmt-tar' };
  const bySystem = run(TAPEWIRE, ['dd', 'if=/dev/zero', `of=localhost:${tempPath('a')}`], { env });
  const { privateKey, hostKey } = sshd;
  const builtIn = copyData('/dev/zero', `ssh://127.0.0.1:${relay.port}${tempPath('b')}`, {
    ssh: { privateKey, hostKey },
    rmtCommand: env.TAPEWIRE_RMT,
  });
  await t.throwsAsync(builtIn, { code: 'ERR_CONNECTION_LOST' });
  t.regex((await bySystem).stderr, /connection was lost/);
});
