import { setMaxListeners } from 'node:events';
import type { DataFolder } from '../devices/virtual/data-folder.js';
import { DIALECTS } from '../protocol/dialects.js';
import type { SessionHost } from '../session/host.js';
import { runSession, type SessionEnd } from '../session/session.js';
import type { Link } from '../shared/link/link.js';
import { TapeError } from '../shared/system/errors.js';
import { Admission } from './access/admission.js';
import { changerFor } from './access/exported-changer.js';
import type { Credential, Policy, User } from './access/policy.js';
import { openWithRight } from './access/rights.js';
import { Activity } from './activity.js';
import { withDriveBuffer } from './drive-buffer/setting.js';
import { FaultyDevice, type Faults } from './faults.js';
import type { Gate, Peer } from './listeners/gate.js';
import type { Logger } from './log.js';
import type { ServerOptions } from './options.js';
import { logEvent } from './session-log.js';

/** Lets peers in, and runs a session for each within its user's rights. */
export class Gatekeeper implements Gate {
  readonly activity = new Activity();
  readonly admission = new Admission(() => this.options);
  faults: Faults = {};
  private readonly stopping = new AbortController();
  private readonly sessions = new Set<Promise<unknown>>();

  constructor(
    readonly data: DataFolder,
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
    return this.admission.isBarred(peer.address) ? undefined : this.policy.find(credential);
  }

  loggedIn(peer: Peer): void {
    this.admission.loggedIn(peer.socket);
  }

  refused({ address, transport }: Peer, reason: string, { guessed = false } = {}): void {
    this.activity.noteRefusal();
    if (guessed) this.admission.failedLogin(address);
    this.logger.warn('refused', { peer: address, via: transport, reason });
  }

  noteWeakLogin({ address, transport }: Peer, credential: Credential, reason: string): void {
    const user = this.policy.find(credential)?.name;
    this.logger.warn('weak login', { user, peer: address, via: transport, reason });
  }

  serve(link: Link, peer: Peer, credential: Credential): Promise<SessionEnd> {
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
        const device = await openWithRight(user.right, flags, (allowed) => user.exports.open(name, allowed, caller));
        const connection = { drop: () => peer.socket.destroy(), signal: caller.signal };
        const hasFaults = Object.keys(this.faults).length > 0;
        const drive = hasFaults ? new FaultyDevice(device, this.faults, connection) : device;
        return withDriveBuffer(drive, flags, this.options.driveBuffer);
      },
      changer: async (name, caller) => {
        const { exports, right } = currentUser();
        return changerFor(name, exports, right, caller);
      },
      report: (event) => {
        this.activity.note(who, event);
        logEvent(this.logger, who, event);
      },
    };
    const session = runSession(link, host, this.stopping.signal);
    this.sessions.add(session);
    return session.finally(() => this.sessions.delete(session));
  }

  /** Ends every session after its request in hand, and closes its device. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.sessions);
    for (const socket of this.admission.sockets) socket.destroy();
  }
}
