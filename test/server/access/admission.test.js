import test from 'ava';
import { setTimeout as sleep } from 'node:timers/promises';
import { openDevice } from 'tapewire';
import { serveInProcess } from '../../support/in-process.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { serve } from '../../support/servers.js';
import { rawTcp } from '../../support/wire.js';

const open = (server, drive, token = server.token) => openDevice(`${server.urls.tcp}/dev/rmt${drive}`, { token });
const impatientServer = oncePerFile((t) => serve(t, ['--login-timeout', '1']));

test.serial('a connection that does not log in in time is closed', async (t) => {
  const server = await impatientServer();
  await rawTcp(server.port('tcp')).closed;
  await t.notThrowsAsync(server.waitFor(/no login in time/));
});

test.serial('a connection that has logged in outlives the time to log in', async (t) => {
  const server = await impatientServer();
  const device = await open(server, 0);
  // Once a later connection has run out of time, so would this one have.
  await rawTcp(server.port('tcp')).closed;
  await t.notThrowsAsync(device.close());
});

test.serial('silent connections give way to those that log in', async (t) => {
  const server = await serveInProcess(t, { drives: 2, maxConnections: 2 });
  const silent = [rawTcp(server.port('tcp')), rawTcp(server.port('ssh'))];
  // The server gives no sign that it has taken them in.
  await sleep(50);
  const devices = [await open(server, 0), await open(server, 1)];
  await Promise.all(silent.map(({ closed }) => closed));
  for (const device of devices) await t.notThrowsAsync(device.close());
});

test.serial('a connection beyond the limit is turned away', async (t) => {
  const server = await serve(t, ['--drives', '3', '--max-connections', '2']);
  const devices = [await open(server, 0), await open(server, 1)];
  await t.throwsAsync(open(server, 2), { code: 'EBUSY', message: /too many connections/ });
  for (const device of devices) await device.close();
});

test.serial('after too many failed logins, even the right token is turned away', async (t) => {
  const server = await serve(t, ['--max-failed-logins', '3']);
  for (let i = 0; i < 3; i++) await t.throwsAsync(open(server, 0, 'guess'), { code: 'ERR_TOKEN' });
  await t.throwsAsync(open(server, 0), { message: /too many failed logins/ });
});
