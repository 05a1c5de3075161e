import { nameOf, UNIVERSAL_ERRNOS } from '../protocol/dialects.js';
import type { Reply } from '../protocol/replies.js';
import type { Request } from '../protocol/requests.js';
import type { Terms } from '../protocol/resumption.js';
import { abortError, TapeError, throwIfAborted } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import type { Remote } from './address.js';
import type { ServerProfile } from './identify.js';
import type { Requester } from './requester.js';
import { KnownServers } from './resuming/known-servers.js';
import { startSession } from './resuming/start-session.js';
import { resolveRoute, type ConnectOptions, type Route } from './route.js';

type ErrorReply = Extract<Reply, { kind: 'error' }>;
type OkReply = Extract<Reply, { kind: 'ok' }>;

/** Advice for each errno, since a stock server sends only the system's message. */
const STOCK_ADVICE: Record<string, string> = {
  ENOENT: 'no such device or file; check its name on the server',
  ENOMEM: 'the record is larger than the buffer; use a larger block size',
  ENOTTY: 'it is a plain file, not a tape; name a drive',
  ENOSPC: 'the tape or the disk is full; go on with another volume',
  EBUSY: 'the drive is in use; wait until its user has closed it',
};

/** The client's rmt session with an identified server. One device at a time is open on it. */
export class Connection {
  private constructor(
    readonly requester: Requester,
    readonly server: ServerProfile,
    readonly route: Route,
    /** The timeouts of a resumable session. Absent if the session ends with its connection. */
    readonly terms: Terms | undefined,
    private readonly stopListening: () => void,
  ) {}

  static async to(remote: Remote, options: ConnectOptions, knownServers = new KnownServers()): Promise<Connection> {
    const { signal } = options;
    throwIfAborted(signal);
    const route = await resolveRoute(remote, options);
    const { requester, server, terms } = await startSession(route, knownServers.stateOf(route));
    const abort = (): void => requester.fail(abortError(signal));
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
    const connection = new Connection(requester, server, route, terms, () =>
      signal?.removeEventListener('abort', abort),
    );
    requester.style = {
      whenceFirst: server.kind === 'gnu' || server.kind === 'tapewire',
      newlineAfterStatus: server.kind === 'gnu',
    };
    if (!connection.isTapewire) return connection;
    requester.skipHeartbeats();
    requester.expectNotices((text) => options.onNotice?.(text));
    // A resumable session has its own heartbeat.
    if (!terms) requester.watchForSilence();
    return connection;
  }

  get isTapewire(): boolean {
    return this.server.kind === 'tapewire';
  }

  /** Returns the reply, or throws an error reply as a TapeError. */
  async call(request: Request, dataLimit?: number): Promise<OkReply> {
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

  errorFrom({ errno, message }: ErrorReply): TapeError {
    const code = nameOf(this.server.dialect?.errnos ?? UNIVERSAL_ERRNOS, errno) ?? 'EIO';
    const advice = this.server.kind === 'tapewire' ? undefined : STOCK_ADVICE[code];
    return new TapeError(code, advice ?? printable(message));
  }

  end(): void {
    this.stopListening();
    this.requester.end();
  }
}
