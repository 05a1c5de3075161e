import { nameOf, UNIVERSAL_ERRNOS } from '../protocol/dialects.js';
import type { Capability } from '../protocol/extensions.js';
import { UnexpectedText, type Reply } from '../protocol/replies.js';
import type { Request } from '../protocol/requests.js';
import { abortError, hasCode, TapeError, throwIfAborted, toTapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import type { Remote } from './address.js';
import { identifyServer, type ServerProfile } from './identify.js';
import { Requester } from './requester.js';
import { resolveRoute, type ConnectOptions, type Route } from './route.js';
import { connectTransport } from './transports/connect.js';
import { CONNECT_TIMEOUT_MS, wrongToken } from './transports/transport.js';

type Refusal = Extract<Reply, { kind: 'error' }>;
type Success = Extract<Reply, { kind: 'ok' }>;

/** A stock server sends only the system's own words. */
const STOCK_ADVICE: Record<string, string> = {
  ENOENT: 'no such device or file; check its name on the server',
  ENOMEM: 'the record is larger than the buffer; use a larger block size',
  ENOTTY: 'it is a plain file, not a tape; name a drive',
  ENOSPC: 'the tape or the disk is full; go on with another volume',
  EBUSY: 'the drive is in use; wait until its user has closed it',
};

const isRefusal = (reply: Reply, code: 'EACCES' | 'EBUSY'): reply is Refusal =>
  reply.kind === 'error' && reply.errno === UNIVERSAL_ERRNOS[code];

/** TCP and TLS have no login of their own, so ours is the first request. */
async function greetOverSocket(requester: Requester, route: Route): Promise<ServerProfile> {
  const login = route.token === undefined ? undefined : requester.ask({ kind: 'login', token: route.token });
  const probe = requester.ask({ kind: 'probe' });
  // The server hangs up after a refused login.
  probe.catch(() => undefined);
  const first = await (login ?? probe);
  if (isRefusal(first, 'EBUSY')) throw new TapeError('EBUSY', printable(first.message));
  try {
    return await identifyServer(requester, await probe, route.dialect);
  } catch (error) {
    // A confined stock server may refuse the probe with the same errno, but it stays on the line.
    if (isRefusal(first, 'EACCES') && hasCode(error, 'ERR_CONNECTION_LOST')) throw wrongToken(route);
    throw error;
  }
}

async function greet(requester: Requester, route: Route): Promise<ServerProfile> {
  if (route.scheme === 'tcp' || route.scheme === 'tls') return greetOverSocket(requester, route);
  return identifyServer(requester, await requester.ask({ kind: 'probe' }), route.dialect);
}

function explainFirstWords(error: unknown, route: Route): TapeError {
  if (!(error instanceof UnexpectedText)) return toTapeError(error);
  if (route.scheme !== 'ssh') {
    return new TapeError(
      'ERR_PROTOCOL',
      `the server said "${error.text}", which is not rmt; check that the port is the one for ${route.scheme}://`,
    );
  }
  return new TapeError(
    'ERR_BANNER',
    `the login on ${route.host} printed "${error.text}" before rmt started; make its shell start-up files silent when there is no terminal`,
  );
}

/** A link to a server whose kind is known. It holds one open device at a time. */
export class Connection {
  private constructor(
    readonly requester: Requester,
    readonly server: ServerProfile,
    readonly route: Route,
    private readonly stopListening: () => void,
  ) {}

  static async to(remote: Remote, options: ConnectOptions): Promise<Connection> {
    const { signal } = options;
    throwIfAborted(signal);
    const route = await resolveRoute(remote, options);
    const requester = new Requester(await connectTransport(route));
    const abort = (): void => requester.fail(abortError(signal));
    const stopListening = (): void => signal?.removeEventListener('abort', abort);
    signal?.addEventListener('abort', abort);
    // ssh may be waiting for a password, so only the other transports get a time limit.
    const silence = new TapeError(
      'ERR_CONNECT',
      `${route.host} accepted the connection but does not answer; check that the port is the one for ${route.scheme}://`,
    );
    const timer = route.scheme === 'ssh' ? undefined : setTimeout(() => requester.fail(silence), CONNECT_TIMEOUT_MS);
    try {
      throwIfAborted(signal);
      const server = await greet(requester, route);
      const connection = new Connection(requester, server, route, stopListening);
      requester.style = {
        whenceFirst: server.kind === 'gnu' || server.kind === 'tapewire',
        newlineAfterStatus: server.kind === 'gnu',
      };
      if (connection.can('heartbeat')) requester.expectHeartbeats();
      if (connection.can('notice')) requester.expectNotices((text) => options.onNotice?.(text));
      return connection;
    } catch (error) {
      stopListening();
      requester.fail(toTapeError(error));
      throw explainFirstWords(error, route);
    } finally {
      clearTimeout(timer);
    }
  }

  can(capability: Capability): boolean {
    return this.server.greeting?.capabilities.includes(capability) ?? false;
  }

  /** Throws the server's refusal as a TapeError. */
  async call(request: Request, dataLimit?: number): Promise<Success> {
    const reply = await this.requester.ask(request, dataLimit);
    if (reply.kind === 'error') throw this.errorFrom(reply);
    return reply;
  }

  /** As `call`, for a request whose answer is data. */
  async fetch(request: Request, dataLimit: number): Promise<Buffer> {
    const { data = Buffer.alloc(0) } = await this.call(request, dataLimit);
    return data;
  }

  /** As `fetch`, for an answer that is a JSON object or list. */
  async fetchJson(request: Request, dataLimit: number): Promise<object> {
    const json = await this.fetch(request, dataLimit);
    try {
      return Object(JSON.parse(json.toString())) as object;
    } catch {
      throw new TapeError('ERR_PROTOCOL', "the server's answer is not JSON; check its version");
    }
  }

  errorFrom({ errno, message }: Refusal): TapeError {
    const code = nameOf(this.server.dialect?.errnos ?? UNIVERSAL_ERRNOS, errno) ?? 'EIO';
    const advice = this.server.kind === 'tapewire' ? undefined : STOCK_ADVICE[code];
    return new TapeError(code, advice ?? printable(message));
  }

  end(): void {
    this.stopListening();
    this.requester.end();
  }
}
