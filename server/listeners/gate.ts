import type { Link } from '../../shared/link.js';
import type { SessionEnd } from '../session.js';

export interface Peer {
  transport: 'tcp' | 'tls' | 'ws' | 'wss' | 'ssh' | 'http';
  address: string;
}

/** Someone who has logged in. */
export interface User {
  name: string;
}

/** What a listener needs from the server. A listener supplies a byte stream and a peer, and knows nothing of tapes. */
export interface Gate {
  /** False under --no-auth. */
  readonly needsToken: boolean;
  userWithToken(token: string | undefined): User | undefined;
  /** `blob` is a public key in ssh's wire form. */
  userWithKey(blob: Buffer): User | undefined;
  refused(peer: Peer, reason: string): void;
  unameFor(user: User): string;
  serve(link: Link, peer: Peer, user: User): Promise<SessionEnd>;
}

/** How long a peer gets to read our last reply and hang up. */
export const LINGER_MS = 2000;
