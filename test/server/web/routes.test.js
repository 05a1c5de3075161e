import test from 'ava';
import { once } from 'node:events';
import { request } from 'node:http';
import { WebSocket } from 'ws';
import { openAndClose } from '../../support/devices.js';
import { serveInProcess } from '../../support/in-process.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { serve } from '../../support/servers.js';

const withToken = ({ token }) => ({ Authorization: `Bearer ${token}` });

/** A POST if there is a body. It does not use fetch, which would not send a Host of our choosing. */
async function statusOf(server, path, headers = {}, body) {
  const options = { port: server.port('ws'), host: '127.0.0.1', path, headers, method: body ? 'POST' : 'GET' };
  const [response] = await once(request(options).end(body), 'response');
  response.resume();
  return response.statusCode;
}

const guardedServer = oncePerFile(serve);
const openServer = oncePerFile((t) => serveInProcess(t, { auth: false }));

test.serial('the health check answers without the token', async (t) => {
  t.is(await statusOf(await guardedServer(), '/healthz'), 200);
});

for (const path of ['/', '/metrics', '/api/status']) {
  test.serial(`${path} needs the token`, async (t) => {
    const server = await guardedServer();
    t.is(await statusOf(server, path), 401);
    t.is(await statusOf(server, path, withToken(server)), 200);
  });
}

test.serial('an action from another origin is refused, even with the token', async (t) => {
  const server = await guardedServer();
  t.is(await statusOf(server, '/api/unload', { ...withToken(server), Origin: 'http://other.test' }, '{}'), 403);
});

test.serial("a tape's name cannot be a path", async (t) => {
  const server = await guardedServer();
  t.is(await statusOf(server, '/api/load', withToken(server), '{"tape":"../x"}'), 400);
});

test.serial('an ordinary server takes no faults', async (t) => {
  const server = await guardedServer();
  t.is(await statusOf(server, '/api/faults', withToken(server), '{"failClose":true}'), 404);
});

test.serial('the metrics count each open', async (t) => {
  const server = await serveInProcess(t);
  await openAndClose(`${server.urls.tcp}/dev/rmt0`, { token: server.token });
  const response = await fetch(`http://127.0.0.1:${server.port('ws')}/metrics`, { headers: withToken(server) });
  t.regex(await response.text(), /^tapewire_opens_total 1$/m);
});

test.serial('without auth, the status needs no token', async (t) => {
  t.is(await statusOf(await openServer(), '/api/status'), 200);
});

test.serial('without auth, an action under a foreign host name is refused', async (t) => {
  const headers = { Host: 'rebound.test', Origin: 'http://rebound.test' };
  t.is(await statusOf(await openServer(), '/api/unload', headers, '{}'), 403);
});

for (const path of ['/rmt', '/api/live']) {
  test.serial(`without auth, the WebSocket ${path} refuses another origin`, async (t) => {
    const { urls } = await openServer();
    const [error] = await once(new WebSocket(urls.ws + path, { origin: 'http://other.test' }), 'error');
    t.regex(error.message, /403/);
  });
}
