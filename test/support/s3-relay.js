// An HTTP relay in front of the gateway. It counts requests, and injects faults.
import { once } from 'node:events';
import { Agent, createServer, request as send } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const CODES = { 403: 'AccessDenied', 500: 'InternalError', 501: 'NotImplemented', 503: 'SlowDown' };

/** As real stores do, it repeats the access key. */
function refuse(request, response, { status, code = CODES[status], headers }) {
  const message = `refused for ${request.headers.authorization}`;
  response.writeHead(status, { 'Content-Type': 'application/xml', ...headers });
  response.end(code ? `<Error><Code>${code}</Code><Message>${message}</Message></Error>` : '');
}

function flipped(body) {
  const copy = Buffer.from(body);
  copy[copy.length >> 1] ^= 1;
  return copy;
}

/** Returns the listing with each object from before `at` made older by `ms`. */
function aged(listing, { at, ms }) {
  const older = (time) => (Date.parse(time) <= at ? new Date(Date.parse(time) - ms).toISOString() : time);
  return Buffer.from(String(listing).replaceAll(/(?<=<LastModified>)[^<]+/g, older));
}

/**
 * `relay.fault(request)` is asked for each request, with its `method`, `path` and `headers`, and whether it is for a
 * `piece`. It may return `{ status, code, headers }`, `{ delay }`, or one of 'reset', 'hang', 'lose reply', 'cut reply',
 * 'flip request', 'flip reply' and 'ignore condition'. It may take its time.
 */
export async function s3Relay(t, port) {
  const agent = new Agent({ keepAlive: true });
  const relay = { requests: [], fault: () => undefined };
  let jump;

  async function forward({ method, url, headers }, body) {
    const outgoing = send({ host: '127.0.0.1', port, method, path: url, headers, agent }).end(body);
    const [incoming] = await once(outgoing, 'response');
    const answer = Buffer.concat(await incoming.toArray());
    const { statusCode: status } = incoming;
    if (!jump || !url.includes('list-type=')) return { status, headers: incoming.headers, body: answer };
    // Stores differ in how they write times, so the length may change.
    return { status, headers: { date: incoming.headers.date }, body: aged(answer, jump) };
  }

  function reply(response, { status, headers, body }, fault) {
    if (fault === 'lose reply') return response.socket.resetAndDestroy();
    if (fault === 'ignore condition' && status === 412) return response.writeHead(200).end();
    response.writeHead(status, headers);
    if (fault === 'cut reply') return response.write(body.subarray(0, body.length >> 1), () => response.destroy());
    return response.end(fault === 'flip reply' ? flipped(body) : body);
  }

  async function serve(request, response) {
    const { method, url: path, headers } = request;
    const seen = { method, path, headers, piece: /^[^?]*\/pieces\//.test(path) };
    relay.requests.push(seen);
    const body = Buffer.concat(await request.toArray());
    const fault = await relay.fault(seen);
    if (fault === 'hang') return;
    if (fault === 'reset') return response.socket.resetAndDestroy();
    if (fault?.status) return refuse(request, response, fault);
    if (fault?.delay) await sleep(fault.delay);
    reply(response, await forward(request, fault === 'flip request' ? flipped(body) : body), fault);
  }

  const server = createServer((request, response) => serve(request, response).catch(() => response.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections();
    agent.destroy();
  });
  relay.env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}` };
  /** Makes all that is stored now look older, as if that much time had passed by the store's clock. */
  relay.passTime = (ms) => {
    jump = { at: Date.now(), ms };
  };
  /** Returns the requests that `work` causes. */
  relay.during = async (work) => {
    relay.requests = [];
    await work();
    return relay.requests;
  };
  return relay;
}
