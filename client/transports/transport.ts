import { RMT_PROGRAMS } from '../../protocol/remote-commands.js';
import { formatEndpoint, type Endpoint } from '../../shared/link/endpoint.js';
import type { Link } from '../../shared/link/link.js';
import { codeOf, hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import type { Route } from '../route.js';

export const CONNECT_TIMEOUT_MS = 30_000;
export const KEEPALIVE_MS = 60_000;

/** The interval of ssh keepalives. */
export const SSH_KEEPALIVE_SECONDS = 15;

const CUT_CODES = ['ECONNRESET', 'ECONNABORTED', 'EPIPE'];
const UNREACHABLE_CODES = ['ETIMEDOUT', 'ENETUNREACH', 'ENETDOWN', 'EHOSTUNREACH', 'EHOSTDOWN', 'EADDRNOTAVAIL'];
const UNKNOWN_NAME_CODES = ['ENOTFOUND', 'EAI_AGAIN'];

/**
 * How an attempt to connect failed. The host was `unreachable`, its name was `unknown`, or it `refused`. Or else the
 * connection was made, and was `cut` or `stalled` before it was of use.
 */
export type ConnectFailureKind = 'unreachable' | 'unknown' | 'refused' | 'cut' | 'stalled';

export class ConnectFailure extends TapeError {
  constructor(
    readonly kind: ConnectFailureKind,
    reason: string,
    cause?: unknown,
  ) {
    super('ERR_CONNECT', reason, { cause });
  }
}

/** The cause to report for a handshake that has timed out. */
export const STALLED = new Error('no answer in time');

function failureKindOf(cause: unknown): ConnectFailureKind {
  if (cause === STALLED) return 'stalled';
  if (hasCode(cause, ...CUT_CODES)) return 'cut';
  if (hasCode(cause, ...UNKNOWN_NAME_CODES)) return 'unknown';
  return hasCode(cause, ...UNREACHABLE_CODES) ? 'unreachable' : 'refused';
}

export interface Transport {
  link: Link;
  /** Whether the login may have prompted the user, which that of an extra connection cannot do. */
  mayHavePrompted?: boolean;
  /** Why the link ended, if the transport knows. `answered` is whether a server had replied by then. */
  explainEnd?(answered: boolean): Promise<TapeError | undefined>;
}

export function cannotConnect(endpoint: Endpoint, cause: unknown): TapeError {
  const where = formatEndpoint(endpoint);
  const code = codeOf(cause) ?? '';
  if (/CERT|SIGNATURE|ERR_TLS/.test(code)) {
    return new TapeError(
      'ERR_CERTIFICATE',
      `the certificate of ${where} is not trusted: ${reasonOf(cause)}; name its authority in TAPEWIRE_CA_FILE, and use the host name that it was made for`,
      { cause },
    );
  }
  // A name with several addresses fails with one error for each.
  const first: unknown = cause instanceof AggregateError ? cause.errors[0] : cause;
  const reason = /SSL|EPROTO/.test(code) ? 'it does not speak TLS' : reasonOf(first);
  return new ConnectFailure(
    failureKindOf(first),
    `cannot connect to ${where}: ${reason}; check the address, and that the server is running`,
    cause,
  );
}

export class ConnectionLost extends TapeError {
  /** Only a `Requester` knows whether writes were at stake, so it adds `wasWriting` to what the transports report. */
  constructor(
    readonly how: string,
    { wasWriting = false } = {},
  ) {
    const next = wasWriting
      ? 'what was not confirmed may not be stored'
      : 'check the link and the server, and try again';
    super('ERR_CONNECTION_LOST', `the connection was lost (${how}); ${next}`);
  }
}

export function wrongToken(route: Route): TapeError {
  const problem = route.token === undefined ? 'the server needs a token' : 'the server refused the token (wrong token)';
  return new TapeError(
    'ERR_TOKEN',
    `${problem}; set TAPEWIRE_TOKEN_FILE to a copy of the file "token" in the server's data folder`,
  );
}

export function loginRefused(route: Route, detail: string): TapeError {
  return new TapeError(
    'ERR_LOGIN_REFUSED',
    `${route.host} refused the login (${detail}); check the user name, and that your key is authorized there`,
  );
}

export function noRmt(route: Route): TapeError {
  const tried = route.rmtCommand ?? RMT_PROGRAMS.join(', ');
  return new TapeError(
    'ERR_NO_RMT',
    `no rmt program was found on ${route.host} (tried ${tried}); install Tapewire or rmt there, or name it with --rmt-command`,
  );
}
