import type { Socket } from 'node:net';
import type { SessionEnd } from '../../session/session.js';
import type { Link } from '../../shared/link/link.js';
import { LOCKED_OUT } from '../access/admission.js';
import type { Credential, User } from '../access/policy.js';

export interface Peer {
  transport: 'tcp' | 'tls' | 'ws' | 'wss' | 'ssh';
  address: string;
  /** The connection itself, beneath any TLS. */
  socket: Socket;
}

/** What a listener needs from the server. A listener supplies a byte stream and a peer, and knows nothing of tapes. */
export interface Gate {
  /** Whether peers must log in, which they need not under --no-auth. */
  readonly needsToken: boolean;
  /** Returns undefined for a wrong credential, and for a peer that has failed too often. */
  userFor(credential: Credential, peer: Peer): User | undefined;
  /** Whether the peer's address has failed too often. */
  isLockedOut(peer: Peer): boolean;
  /** Ends the time limit on logging in. */
  loggedIn(peer: Peer): void;
  /** Logs a refusal. With `guessed`, the refusal counts as a failed login. */
  refused(peer: Peer, reason: string, attempt?: { guessed: boolean }): void;
  serve(link: Link, peer: Peer, credential: Credential): Promise<SessionEnd>;
}

export type Acceptor = (socket: Socket, peer: Peer) => void;

/** Returns the user of a token, or logs a refusal. */
export function checkToken(gate: Gate, peer: Peer, token: string | undefined): User | undefined {
  if (gate.isLockedOut(peer)) {
    gate.refused(peer, LOCKED_OUT);
    return undefined;
  }
  const user = gate.userFor({ token }, peer);
  const guessed = token !== undefined;
  if (!user) gate.refused(peer, guessed ? 'wrong token' : 'no token', { guessed });
  return user;
}

/** How long a peer gets to read our last reply and hang up. */
export const LINGER_MS = 2000;
