// A single attempt to connect, from the transport's login to the reply to the first request.
import { UNIVERSAL_ERRNOS } from '../protocol/dialects.js';
import { UnexpectedText, type Reply } from '../protocol/replies.js';
import { encodeResumeRequest, SESSION_PROBE, type ResumeRequest } from '../protocol/resumption.js';
import { RestartableLink } from '../shared/link/restartable-link.js';
import { abortError, hasCode, TapeError, throwIfAborted, toTapeError } from '../shared/system/errors.js';
import { findProgram } from '../shared/system/programs.js';
import { printable } from '../shared/text/quoting.js';
import { identifyServer, type ServerProfile } from './identify.js';
import { Requester } from './requester.js';
import type { Route } from './route.js';
import { CONNECT_TIMEOUT_MS, ConnectFailure, wrongToken, type Transport } from './transports/transport.js';

/** The transport's link is restartable: starting it again takes it away from the requester. */
interface Greeted {
  transport: Transport;
  requester: Requester;
}

/** Each transport is loaded only when it is used: `tapewire-rsh` starts once for every open. */
async function connectTransport(route: Route): Promise<Transport> {
  if (route.scheme === 'tcp' || route.scheme === 'tls') return (await import('./transports/tcp.js')).connectTcp(route);
  if (route.scheme === 'ws' || route.scheme === 'wss') {
    return (await import('./transports/websocket.js')).connectWebSocket(route);
  }
  const useSystem = route.rshCommand || (!route.ssh && (route.sshCommand || findProgram('ssh')));
  return useSystem
    ? (await import('./transports/system-ssh.js')).connectSystemSsh(route)
    : (await import('./transports/builtin-ssh.js')).connectBuiltinSsh(route);
}

const isRefusal = (reply: Reply, code: 'EACCES' | 'EBUSY'): reply is Extract<Reply, { kind: 'error' }> =>
  reply.kind === 'error' && reply.errno === UNIVERSAL_ERRNOS[code];

/** Sends `request`, and passes its reply to `goOn`. TCP and TLS have no login of their own, so ours goes first. */
async function sendFirstRequest<T>(
  request: string,
  requester: Requester,
  route: Route,
  goOn: (answer: Reply) => Promise<T>,
): Promise<T> {
  if (route.scheme !== 'tcp' && route.scheme !== 'tls') return goOn(await requester.askRaw(request));
  const login = route.token === undefined ? undefined : requester.ask({ kind: 'login', token: route.token });
  const answer = requester.askRaw(request);
  // The server hangs up after a refused login.
  answer.catch(() => undefined);
  const first = await (login ?? answer);
  if (isRefusal(first, 'EBUSY')) throw new TapeError('EBUSY', printable(first.message));
  try {
    return await goOn(await answer);
  } catch (error) {
    // A confined stock server may refuse the probe with the same errno, but it does not hang up.
    if (isRefusal(first, 'EACCES') && hasCode(error, 'ERR_CONNECTION_LOST')) throw wrongToken(route);
    throw error;
  }
}

function explainFirstReply(error: unknown, route: Route): TapeError {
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

/** Connects and runs `talk`. The route's signal aborts only this call, not the connection that it returns. */
async function connectAnd<T>(route: Route, talk: (requester: Requester) => Promise<T>): Promise<Greeted & T> {
  const { signal } = route;
  const connected = await connectTransport(route);
  const transport = { ...connected, link: new RestartableLink(connected.link) };
  const requester = new Requester(transport);
  const abort = (): void => requester.fail(abortError(signal));
  signal?.addEventListener('abort', abort);
  // ssh may be waiting for a password, so only the other transports get a time limit.
  const silence = new ConnectFailure(
    'stalled',
    `${route.host} accepted the connection but does not answer; check that the port is the one for ${route.scheme}://`,
  );
  const timer = route.scheme === 'ssh' ? undefined : setTimeout(() => requester.fail(silence), CONNECT_TIMEOUT_MS);
  try {
    throwIfAborted(signal);
    return { ...(await talk(requester)), transport, requester };
  } catch (error) {
    requester.fail(toTapeError(error));
    throw explainFirstReply(error, route);
  } finally {
    signal?.removeEventListener('abort', abort);
    clearTimeout(timer);
  }
}

/** Connects, identifies the server, and asks for a resumable session. */
export function greetServer(route: Route): Promise<Greeted & { server: ServerProfile }> {
  return connectAnd(route, async (requester) => {
    const identify = (answer: Reply): Promise<ServerProfile> => identifyServer(requester, answer, route.dialect);
    return { server: await sendFirstRequest(SESSION_PROBE, requester, route, identify) };
  });
}

/** Connects, and asks to resume or join an earlier session. Frames follow on the transport. */
export async function resumeSession(route: Route, request: ResumeRequest): Promise<Transport> {
  const { transport } = await connectAnd(route, async (requester) => {
    const answer = await sendFirstRequest(encodeResumeRequest(request), requester, route, async (reply) => reply);
    if (answer.kind === 'error') throw new TapeError('ERR_SESSION_REFUSED', printable(answer.message));
    return {};
  });
  return transport;
}
