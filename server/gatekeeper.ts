import { setMaxListeners } from 'node:events';
import { DIALECTS } from '../protocol/dialects.js';
import type { SessionHost } from '../session/host.js';
import type { SessionEnd } from '../session/session.js';
import type { Link } from '../shared/link/link.js';
import { TapeError } from '../shared/system/errors.js';
import { Admission } from './access/admission.js';
import { changerFor } from './access/exported-changer.js';
import type { Credential, Policy, User } from './access/policy.js';
import { openWithRight } from './access/rights.js';
import { Activity } from './activity.js';
import { withDriveBuffer } from './drive-buffer/setting.js';
import { FaultyDevice, type Faults, type FaultyConnection } from './faults.js';
import type { Gate, Peer } from './listeners/gate.js';
import type { Logger } from './log.js';
import { DEFAULT_MAX_CONNECTIONS, type ServerOptions } from './options.js';
import { serveConnection } from './resuming/serve-connection.js';
import { SessionTable } from './resuming/session-table.js';
import type { Grant, Login } from './resuming/login.js';
import { logEvent } from './session-log.js';
import type { Storage } from './storage.js';

/** Lets peers in, and runs a session for each within its user's rights. */
export class Gatekeeper implements Gate {
  readonly activity = new Activity();
  readonly admission = new Admission(() => this.options);
  readonly sessions = new SessionTable(() => {
    const { maxConnections = DEFAULT_MAX_CONNECTIONS } = this.options;
    return { sessions: maxConnections, isCrowded: 2 * this.admission.sockets.size > maxConnections };
  });
  faults: Faults = {};
  private readonly stopping = new AbortController();
  private readonly serving = new Set<Promise<unknown>>();

  constructor(
    readonly storage: Storage,
    readonly logger: Logger,
    public options: ServerOptions,
    public policy: Policy,
  ) {
    setMaxListeners(0, this.stopping.signal);
  }

  get needsToken(): boolean {
    return this.policy.needsToken;
  }

  get stopSignal(): AbortSignal {
    return this.stopping.signal;
  }

  userFor(credential: Credential, peer: Peer): User | undefined {
    return this.isLockedOut(peer) ? undefined : this.policy.find(credential);
  }

  isLockedOut({ address }: Peer): boolean {
    return this.admission.isBarred(address);
  }

  loggedIn(peer: Peer): void {
    this.admission.loggedIn(peer.socket);
  }

  refused({ address, transport }: Peer, reason: string, { guessed = false } = {}): void {
    this.activity.noteRefusal();
    if (guessed) this.admission.failedLogin(address);
    this.logger.warn('refused', { peer: address, via: transport, reason });
  }

  serve(link: Link, peer: Peer, credential: Credential): Promise<SessionEnd> {
    const serving = serveConnection(link, this.loginFor(peer, credential), this.sessions, this.stopping.signal);
    this.serving.add(serving);
    return serving.finally(() => this.serving.delete(serving));
  }

  /** Ends every session after its current request, and closes its device. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.serving);
    for (const socket of this.admission.sockets) socket.destroy();
  }

  private loginFor(peer: Peer, credential: Credential): Login {
    const first = this.policy.find(credential);
    const who = { user: first?.name ?? 'revoked', peer: peer.address, via: peer.transport };
    const currentUser = (): User => {
      const user = this.policy.find(credential);
      if (!user) throw new TapeError('EACCES', "this login has been withdrawn; ask the server's owner");
      return user;
    };
    const host: SessionHost = {
      dialect: first?.dialect ?? DIALECTS.linux,
      open: async (name, flags, caller) => {
        const user = currentUser();
        const device = await openWithRight(user, flags, (allowed) => user.exports.open(name, allowed, caller));
        const hasFaults = Object.keys(this.faults).length > 0;
        const drive = hasFaults
          ? new FaultyDevice(device, this.faults, this.faultyConnection(login, peer, caller.signal))
          : device;
        return withDriveBuffer(drive, flags, this.options.driveBuffer);
      },
      takeTurn: async (name, { excludes }, caller) => currentUser().exports.takeTurn(name, excludes, caller),
      changer: async (name, caller) => {
        const user = currentUser();
        return changerFor(name, user.exports, user, caller);
      },
      report: (event) => {
        this.activity.note(who, event);
        logEvent(this.logger, who, event);
      },
    };
    const grant = (): Grant => {
      const { right, recycleRule, exports } = currentUser();
      return { right, recycleRule, reaches: (name) => exports.reaches(name) };
    };
    const login: Login = { owner: first?.id ?? 'revoked', who, host, options: this.options, grant };
    return login;
  }

  private faultyConnection(login: Login, { socket }: Peer, signal: AbortSignal): FaultyConnection {
    const reason = 'an injected fault';
    const session = this.sessions.sessionOf(login);
    const drop = (): void => {
      session?.giveUp(reason);
      socket.destroy();
    };
    return { drop, breakLink: session ? () => session.breakLink(reason) : drop, signal };
  }
}
