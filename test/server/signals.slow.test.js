import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { openAndClose } from '../support/devices.js';
import { textsOn } from '../support/images.js';
import { RMT, tempFile } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { userEntry } from '../support/users.js';
import { rawProgram, rawTcp } from '../support/wire.js';

const RECORD_AND_MARK = '03000000' + '61626300' + '03000000' + '00000000';

async function writeRecord(client) {
  await client.ask('O/dev/nrmt0\n1\n');
  await client.ask('W3\nabc');
}

test.serial('SIGTERM makes the server close its devices cleanly', async (t) => {
  const server = await serve(t, ['--no-auth']);
  await writeRecord(rawTcp(server.port('tcp')));
  t.like(await server.stop(), { status: 0 });
  t.is(readFileSync(server.image(), 'hex'), RECORD_AND_MARK);
});

test.serial('SIGTERM makes tapewire-rmt close its device cleanly, behind what a stopped server wrote', async (t) => {
  const server = await serve(t, ['--no-auth']);
  await writeRecord(rawTcp(server.port('tcp')));
  await server.stop();
  const rmt = rawProgram(RMT, ['--data', server.data]);
  await writeRecord(rmt);
  rmt.child.kill();
  await rmt.closed;
  t.is(readFileSync(server.image(), 'hex'), RECORD_AND_MARK + RECORD_AND_MARK);
});

const NEW_USER = `capacity = "1G"\n${userEntry('new', 'write')}`;
const MISTAKE = 'bogus = 1';

/** A server whose only user is `old`. `reload` gives it other settings, and waits for the line that it logs. */
async function reloadableServer(t) {
  const config = tempFile('server.toml', `drives = 2\n${userEntry('old', 'write')}`);
  const server = await serve(t, ['--config', config]);
  const reload = (settings, logged) => {
    writeFileSync(config, `drives = 2\n${settings}`);
    server.child.kill('SIGHUP');
    return server.waitFor(logged);
  };
  return { server, reload, logIn: (token) => openAndClose(`${server.urls.tcp}/dev/rmt1`, { token }) };
}

test.serial('SIGHUP changes who may log in', async (t) => {
  const { reload, logIn } = await reloadableServer(t);
  await reload(NEW_USER, /reloaded/);
  await t.throwsAsync(logIn('old'), { code: 'ERR_TOKEN' });
  await t.notThrowsAsync(logIn('new'));
});

test.serial('SIGHUP keeps the last good settings after a mistake', async (t) => {
  const { reload, logIn } = await reloadableServer(t);
  await reload(NEW_USER, /reloaded/);
  await reload(MISTAKE, /reload failed.*bogus/);
  await t.throwsAsync(logIn('old'), { code: 'ERR_TOKEN' });
  await t.notThrowsAsync(logIn('new'));
});

test.serial('SIGHUP drops no transfer, whether the settings are good or not', async (t) => {
  const { server, reload } = await reloadableServer(t);
  const device = await openDevice(`${server.urls.tcp}/dev/rmt0`, { token: 'old', access: 'write' });
  await device.write(Buffer.from('before'));
  await reload(NEW_USER, /keeps its old size.*reloaded/s);
  await reload(MISTAKE, /reload failed.*bogus/);
  await device.write(Buffer.from('after'));
  await device.close();
  t.deepEqual(textsOn(server.image()), [['before', 'after'], []]);
});
