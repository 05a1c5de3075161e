import test from 'ava';
import { once } from 'node:events';
import { request } from 'node:http';
import { chromium } from 'playwright-core';
import { createArchive, openDevice } from 'tapewire';
import { WebSocket } from 'ws';
import { findProgram } from '../../../dist/shared/system/programs.js';
import { testWith } from '../../support/needs.js';
import { succeed, TAPEWIRE } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';

async function statusOf(server, path, headers = {}, body) {
  const [response] = await once(
    request({ port: server.port('ws'), host: '127.0.0.1', path, headers, method: body ? 'POST' : 'GET' }).end(body),
    'response',
  );
  return response.resume().statusCode;
}

test.serial('only the health check answers without the token, and no other origin is served', async (t) => {
  const server = await serve(t);
  const authorized = { Authorization: `Bearer ${server.token}` };
  t.is(await statusOf(server, '/healthz'), 200);
  for (const path of ['/', '/metrics', '/api/status'])
    t.deepEqual([await statusOf(server, path), await statusOf(server, path, authorized)], [401, 200]);
  t.is(await statusOf(server, '/api/unload', { ...authorized, Origin: 'http://other.test' }, '{}'), 403);
  t.is(await statusOf(server, '/api/load', authorized, '{"tape":"../x"}'), 400);
  await (await openDevice(`${server.urls.tcp}/dev/rmt0`, { token: server.token })).close();
  const metrics = await (await fetch(`http://127.0.0.1:${server.port('ws')}/metrics`, { headers: authorized })).text();
  t.regex(metrics, /^tapewire_opens_total 1$/m);

  const open = await serve(t, ['--no-auth']);
  t.is(await statusOf(open, '/api/status'), 200);
  t.is(await statusOf(open, '/api/unload', { Host: 'rebound.test', Origin: 'http://rebound.test' }, '{}'), 403);
  for (const path of ['/rmt', '/api/live'])
    t.regex(
      (await once(new WebSocket(open.urls.ws + path, { origin: 'http://other.test' }), 'error'))[0].message,
      /403/,
    );
});

testWith('chromium')('the page shows drives, users, the live rate and tapes, and its buttons work', async (t) => {
  const server = await serve(t, ['--drives', '2', '--capacity', '64M']);
  const { token } = server;
  await succeed(TAPEWIRE, ['tape', 'create', 'monday', '--capacity', '64M', '--data', server.data]);
  for (const [drive, megabytes] of [
    [0, 14],
    [0, 3],
    [0, 6],
    [1, 20],
  ])
    await createArchive(`${server.urls.tcp}/dev/nrmt${drive}`, ['.'], { token, cwd: plainTree(1, megabytes << 20) });
  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    chromiumSandbox: process.getuid() !== 0,
  });
  t.teardown(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 900, height: 640 } });
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  await page.goto(`http://127.0.0.1:${server.port('ws')}/`);
  for (const [typed, expected] of [
    ['guess', 'That token is wrong.'],
    [token, '3 files'],
  ]) {
    await page.getByLabel('Token').fill(typed);
    await page.getByRole('button', { name: 'Show status' }).click();
    await page.getByText(expected).waitFor();
  }
  const tape = (name) => page.locator('.tape', { hasText: name });
  t.is(await tape('tape0').locator('.file').count(), 3);

  const device = await openDevice(`${server.urls.tcp}/dev/nrmt1`, { token, access: 'write' });
  const writer = setInterval(() => device.write(Buffer.alloc(1 << 18)).catch(() => {}), 50);
  await page.getByRole('row', { name: /rmt1.*token at 127.0.0.1, write.*MiB\/s/ }).waitFor();
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  clearInterval(writer);
  await device.close();

  await page.getByRole('row', { name: 'rmt0' }).getByRole('button', { name: 'Unload' }).click();
  await page.getByRole('row', { name: 'rmt0 empty' }).waitFor();
  await tape('monday').getByRole('combobox').selectOption('1');
  await tape('monday').getByRole('button', { name: 'Load' }).click();
  await page.getByRole('row', { name: 'rmt1 monday' }).waitFor();
  await tape('monday').getByRole('button', { name: 'Protect' }).click();
  await tape('monday').getByText('write-protected').waitFor();
  await t.throwsAsync(openDevice(`${server.urls.tcp}/dev/rmt1`, { token, access: 'write' }), { code: 'EROFS' });
  t.deepEqual(errors, []);
});
