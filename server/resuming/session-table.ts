import type { ResumeRequest } from '../../protocol/resumption.js';
import type { Link } from '../../shared/link/link.js';
import { MIB } from '../../shared/text/sizes.js';
import type { ResumableSession } from './resumable-session.js';
import { noFurtherConnection, unknownSession, type Registry } from './registry.js';
import type { Identity, Login } from './login.js';

const MAX_KEPT_BYTES = 512 * MIB;

interface SessionLimits {
  sessions: number;
  /** The limit on the replies that all held sessions keep. */
  bytes?: number;
  /** Whether connections are scarce, so that no session gets a further one. */
  isCrowded?: boolean;
}

function sumOf(sessions: ResumableSession[], weightOf: (session: ResumableSession) => number): number {
  return sessions.reduce((sum, session) => sum + weightOf(session), 0);
}

/**
 * Picks from the user with the most sessions, so nobody can push out others. Idle sessions go first, then the oldest.
 */
function firstToGo(
  held: ResumableSession[],
  weightOf: (session: ResumableSession) => number,
): ResumableSession | undefined {
  const shares = new Map<string, number>();
  for (const session of held) {
    const { owner } = session.login;
    shares.set(owner, (shares.get(owner) ?? 0) + weightOf(session));
  }
  const shareOf = ({ login }: ResumableSession): number => shares.get(login.owner) ?? 0;
  const candidates = held.filter((session) => weightOf(session) > 0);
  candidates.sort(
    (a, b) => shareOf(b) - shareOf(a) || Number(a.hasDevice) - Number(b.hasDevice) || (a.lostAt ?? 0) - (b.lostAt ?? 0),
  );
  return candidates[0];
}

/** The sessions of `tapewire serve`, which all live in one process. */
export class SessionTable implements Registry {
  private readonly sessions = new Map<string, ResumableSession>();

  constructor(private readonly limits: () => SessionLimits) {}

  get held(): ResumableSession[] {
    return [...this.sessions.values()].filter(({ lostAt }) => lostAt !== undefined);
  }

  sessionOf(login: Login): ResumableSession | undefined {
    return [...this.sessions.values()].find((session) => session.login === login);
  }

  async add(session: ResumableSession): Promise<boolean> {
    this.sessions.set(session.id, session);
    return true;
  }

  remove(session: ResumableSession): void {
    this.sessions.delete(session.id);
  }

  noteHold(): void {
    const { sessions, bytes = MAX_KEPT_BYTES } = this.limits();
    this.keepWithin(sessions, () => 1, 'too many sessions are held');
    this.keepWithin(bytes, ({ keptBytes }) => keptBytes, 'the held sessions take too much memory');
  }

  async resume(request: ResumeRequest, identity: Identity, link: Link): Promise<void> {
    const session = this.sessions.get(request.id);
    if (!session) throw unknownSession();
    if (request.joins && this.limits().isCrowded) throw noFurtherConnection();
    await session.resume(request, identity, link);
  }

  async release(sessionId: string, owner: string): Promise<boolean> {
    return (await this.sessions.get(sessionId)?.release(owner)) ?? false;
  }

  private keepWithin(limit: number, weightOf: (session: ResumableSession) => number, reason: string): void {
    for (;;) {
      const disconnected = this.held.filter(({ isDisconnected }) => isDisconnected);
      if (sumOf(disconnected, weightOf) <= limit) return;
      firstToGo(disconnected, weightOf)?.giveUp(reason);
    }
  }
}
