import type { Claim } from '../../protocol/resumption.js';
import type { Link } from '../../shared/link/link.js';
import { MIB } from '../../shared/text/sizes.js';
import type { KeptSession } from './kept-session.js';
import { noFurtherConnection, unknownSession, type Registry } from './registry.js';
import type { Arrival, Visitor } from './visitor.js';

const MOST_KEPT_BYTES = 512 * MIB;

interface SessionLimits {
  sessions: number;
  /** Of the replies that all held sessions keep. */
  bytes?: number;
  /** Whether connections are scarce, so that no session gets a further one. */
  isCrowded?: boolean;
}

function sumOf(sessions: KeptSession[], weightOf: (session: KeptSession) => number): number {
  return sessions.reduce((sum, session) => sum + weightOf(session), 0);
}

/** One of the user who has the most, so that nobody can push out others: first one with nothing open, then the oldest. */
function firstToGo(held: KeptSession[], weightOf: (session: KeptSession) => number): KeptSession | undefined {
  const shares = new Map<string, number>();
  for (const session of held) {
    const { owner } = session.visitor;
    shares.set(owner, (shares.get(owner) ?? 0) + weightOf(session));
  }
  const shareOf = ({ visitor }: KeptSession): number => shares.get(visitor.owner) ?? 0;
  const candidates = held.filter((session) => weightOf(session) > 0);
  candidates.sort(
    (a, b) => shareOf(b) - shareOf(a) || Number(a.hasDevice) - Number(b.hasDevice) || (a.lostAt ?? 0) - (b.lostAt ?? 0),
  );
  return candidates[0];
}

/** The sessions of `tapewire serve`, which all live in one process. */
export class SessionTable implements Registry {
  private readonly sessions = new Map<string, KeptSession>();

  constructor(private readonly limits: () => SessionLimits) {}

  get held(): KeptSession[] {
    return [...this.sessions.values()].filter(({ lostAt }) => lostAt !== undefined);
  }

  sessionOf(visitor: Visitor): KeptSession | undefined {
    return [...this.sessions.values()].find((session) => session.visitor === visitor);
  }

  async add(session: KeptSession): Promise<boolean> {
    this.sessions.set(session.id, session);
    return true;
  }

  remove(session: KeptSession): void {
    this.sessions.delete(session.id);
  }

  noteHold(): void {
    const { sessions, bytes = MOST_KEPT_BYTES } = this.limits();
    this.keepWithin(sessions, () => 1, 'too many sessions are held');
    this.keepWithin(bytes, ({ keptBytes }) => keptBytes, 'the held sessions take too much memory');
  }

  async resume(claim: Claim, arrival: Arrival, link: Link): Promise<void> {
    const session = this.sessions.get(claim.id);
    if (!session) throw unknownSession();
    if (claim.joins && this.limits().isCrowded) throw noFurtherConnection();
    await session.resume(claim, arrival, link);
  }

  async release(sessionId: string, owner: string): Promise<boolean> {
    return (await this.sessions.get(sessionId)?.release(owner)) ?? false;
  }

  private keepWithin(limit: number, weightOf: (session: KeptSession) => number, reason: string): void {
    for (;;) {
      const adrift = this.held.filter(({ isAdrift }) => isAdrift);
      if (sumOf(adrift, weightOf) <= limit) return;
      firstToGo(adrift, weightOf)?.giveUp(reason);
    }
  }
}
