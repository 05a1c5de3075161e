// The status page, its API, the health check and the metrics.
import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { json } from 'node:stream/consumers';
import type { Registry } from 'prom-client';
import { WebSocketServer } from 'ws';
import { codeOf, hasCode, orUndefinedOn, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { packageFile } from '../../shared/system/folders.js';
import { LOCKED_OUT } from '../access/admission.js';
import type { User } from '../access/policy.js';
import type { Gatekeeper } from '../gatekeeper.js';
import { checkToken, type Peer } from '../listeners/gate.js';
import { bearerToken, type WebHandler } from '../listeners/http.js';
import { actionsOf, type Body } from './actions.js';
import { Hardware } from './hardware.js';
import { LiveStatus, NOT_ALL_EXPORTS } from './live.js';
import { statusReader } from './status.js';
import { StoreHealth } from './store-health.js';
import { listFiles } from './tape-files.js';
import { storeFailure } from './tape-status.js';

type Answer = [status: number, type: string, content: string | Buffer];

const MAX_BODY_BYTES = 4096;
const PAGE_FILE = /^\/[a-z-]{1,40}\.(js|css)$/;
const STATUS_FOR: Record<string, number> = {
  ERR_USAGE: 400,
  ERR_TOKEN: 401,
  EACCES: 403,
  ENOENT: 404,
  EBUSY: 409,
  ESTALE: 409,
  ERR_LOCKED_OUT: 429,
  ERR_STORE: 503,
};
const HEADERS = {
  'Content-Security-Policy':
    "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
  Connection: 'close',
};

const pageFile = (name: string): Promise<Buffer> => readFile(packageFile(`server/web/page${name}`));

class Web implements WebHandler {
  private readonly hardware: Hardware;
  private readonly status: ReturnType<typeof statusReader>;
  private readonly actions: ReturnType<typeof actionsOf>;
  private readonly websockets = new WebSocketServer({
    noServer: true,
    maxPayload: MAX_BODY_BYTES,
    clientTracking: false,
  });
  private readonly storeHealth: StoreHealth | undefined;
  private metrics: Promise<Registry> | undefined;
  private lastListing: Promise<unknown> = Promise.resolve();

  constructor(private readonly gate: Gatekeeper) {
    this.hardware = new Hardware(gate);
    this.status = statusReader(gate, this.hardware);
    this.actions = actionsOf(gate);
    const { bucket } = gate.storage;
    this.storeHealth = bucket && new StoreHealth(bucket, gate.logger);
  }

  request: WebHandler['request'] = (request, response, peer) => {
    void this.answer(request, peer)
      .catch((error: unknown): Answer => [
        STATUS_FOR[codeOf(error) ?? ''] ?? 500,
        'application/json',
        JSON.stringify({ code: codeOf(error), error: reasonOf(error) }),
      ])
      .then(([status, type, content]) => {
        response
          .writeHead(status, {
            ...HEADERS,
            'Content-Type': `${type}; charset=utf-8`,
            ...(status === 401 && { 'WWW-Authenticate': 'Bearer' }),
          })
          .end(content);
      });
  };

  upgrade: WebHandler['upgrade'] = (request, socket, head, peer) => {
    if (request.url !== '/api/live' || this.isForeign(request)) return false;
    // A browser cannot send a header here, so the token is the first message.
    this.websockets.handleUpgrade(request, socket, head, (websocket) => {
      const live = new LiveStatus(this.gate, this.status, websocket, peer);
      websocket
        .on('error', () => undefined)
        .once('message', (token) => void live.serve((token as Buffer).toString() || undefined));
    });
    return true;
  };

  /** Under --no-auth, another site could point its own name at this address and so become "the same origin". */
  private isForeign({ headers: { origin, host = '' } }: IncomingMessage): boolean {
    const name = host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
    if (!this.gate.needsToken && name !== 'localhost' && !isIP(name)) return true;
    return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host;
  }

  private unrestrictedUser(peer: Peer, token: string | undefined): User {
    const wasLockedOut = this.gate.isLockedOut(peer);
    const user = checkToken(this.gate, peer, token);
    if (wasLockedOut) throw new TapeError('ERR_LOCKED_OUT', LOCKED_OUT);
    if (!user) {
      throw new TapeError('ERR_TOKEN', 'the token is missing or wrong; send it as "Authorization: Bearer TOKEN"');
    }
    if (!user.exports.contents.isWhole) throw this.forbidden(peer, NOT_ALL_EXPORTS);
    return user;
  }

  private health(): Answer {
    if (this.storeHealth?.ask() === false) return [503, 'text/plain', 'the bucket cannot be used; see the log\n'];
    return [200, 'text/plain', 'ok\n'];
  }

  private forbidden(peer: Peer, reason: string): TapeError {
    this.gate.refused(peer, reason);
    return new TapeError('EACCES', reason);
  }

  private async answer(request: IncomingMessage, peer: Peer): Promise<Answer> {
    const [path = '', query] = (request.url ?? '').split('?');
    const token = bearerToken(request);
    if (path === '/healthz') return this.health();
    if (this.isForeign(request)) throw this.forbidden(peer, 'the request comes from another origin');
    const file = PAGE_FILE.test(path) && (await pageFile(path).catch(orUndefinedOn('ENOENT')));
    if (file) return [200, path.endsWith('.js') ? 'text/javascript' : 'text/css', file];
    if (path === '/') return this.page(peer, token);
    const user = this.unrestrictedUser(peer, token);
    if (path === '/api/status') return [200, 'application/json', JSON.stringify(await this.status())];
    if (path === '/api/files') return this.readFiles(new URLSearchParams(query));
    if (path === '/metrics') return this.readMetrics();
    return this.act(request, path, user, peer);
  }

  /** The page contains no data. Without the token it shows a form that asks for it. */
  private async page(peer: Peer, token: string | undefined): Promise<Answer> {
    // A browser's first visit brings no token, and is no attempt to log in.
    const triesToLogIn = token !== undefined || !this.gate.needsToken;
    const user = triesToLogIn ? checkToken(this.gate, peer, token) : undefined;
    return [user ? 200 : 401, 'text/html', await pageFile('/index.html')];
  }

  private async readMetrics(): Promise<Answer> {
    this.metrics ??= import('./metrics.js').then(({ metricsOf }) => metricsOf(this.gate, this.hardware));
    const registry = await this.metrics;
    return [200, 'text/plain; version=0.0.4', await registry.metrics()];
  }

  private async act(request: IncomingMessage, path: string, user: User, peer: Peer): Promise<Answer> {
    const name = path.replace(/^\/api\//, '');
    const action = request.method === 'POST' ? this.actions.get(name) : undefined;
    if (!action) throw new TapeError('ENOENT', 'there is no such page or action');
    if (user.right !== 'write') throw this.forbidden(peer, `this token may only ${user.right}`);
    const body = await readBody(request);
    await action(body);
    this.gate.logger.info(name, { user: user.name, peer: peer.address, request: JSON.stringify(body) });
    return [200, 'application/json', '{}'];
  }

  /** Lists run one after another, so that many of them take no more from a running job than one does. */
  private async readFiles(query: URLSearchParams): Promise<Answer> {
    const tape = query.get('tape');
    const before = query.get('before') ?? undefined;
    if (tape === null) throw usageError('"tape" must be the name of a tape');
    if (before !== undefined && !/^\d{1,15}$/.test(before)) throw usageError('"before" must be the number of a file');
    const listing = this.lastListing.then(() => listFiles(this.gate.storage.store, tape, Number(before ?? Infinity)));
    this.lastListing = listing.catch(() => undefined);
    const list = await listing.catch((error: unknown) => {
      if (hasCode(error, 'ENOENT', 'ERR_USAGE')) throw error;
      return storeFailure(error);
    });
    return [200, 'application/json', JSON.stringify(list)];
  }
}

async function readBody(request: IncomingMessage): Promise<Body> {
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES)) {
    throw usageError(`the body needs a Content-Length of at most ${MAX_BODY_BYTES}`);
  }
  const body: unknown = await json(request).catch(() => undefined);
  if (typeof body === 'object' && body !== null) return body as Body;
  throw usageError('the body must be a JSON object');
}

export function webHandler(gate: Gatekeeper): WebHandler {
  return new Web(gate);
}
