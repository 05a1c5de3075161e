import type { Socket } from 'node:net';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { DEFAULT_MAX_CONNECTIONS, type ServerOptions } from '../options.js';

const FAILURE_MEMORY_MS = 60_000;
const MAX_ADDRESSES = 10_000;

export const LOCKED_OUT = 'too many failed logins; try again in a minute';

/** The limits on connections, on the time to log in, and on failed logins. */
export class Admission {
  readonly sockets = new Set<Socket>();
  /** Connections that have not logged in, oldest first. */
  private readonly waiting = new Map<Socket, NodeJS.Timeout>();
  private readonly failures = new Map<string, { count: number; until: number }>();

  constructor(private readonly options: () => ServerOptions) {}

  /** Admits the connection, or returns a refusal. */
  enter(socket: Socket, address: string, onTimeout: () => void): Refusal | undefined {
    const { maxConnections = DEFAULT_MAX_CONNECTIONS, loginTimeout = 30 } = this.options();
    if (this.isBarred(address)) return refusal(LOCKED_OUT);
    // Connections that say nothing must not keep out those who can log in.
    const [oldest] = this.sockets.size >= maxConnections ? this.waiting.keys() : [];
    if (oldest) {
      oldest.destroy();
      this.leave(oldest);
    }
    if (this.sockets.size >= maxConnections) return refusal('too many connections; try again later');
    const timer = setTimeout(() => {
      onTimeout();
      socket.destroy();
    }, loginTimeout * 1000);
    this.waiting.set(socket, timer);
    this.sockets.add(socket);
    socket.on('close', () => this.leave(socket));
    return undefined;
  }

  loggedIn(socket: Socket): void {
    clearTimeout(this.waiting.get(socket));
    this.waiting.delete(socket);
  }

  isBarred(address: string): boolean {
    const record = this.failures.get(address);
    return (
      record !== undefined && record.until > performance.now() && record.count >= (this.options().maxFailedLogins ?? 20)
    );
  }

  failedLogin(address: string): void {
    const now = performance.now();
    for (const [known, { until }] of this.failures) {
      if (until > now && this.failures.size < MAX_ADDRESSES) break;
      this.failures.delete(known);
    }
    const record = this.failures.get(address) ?? { count: 0, until: now + FAILURE_MEMORY_MS };
    record.count++;
    this.failures.set(address, record);
  }

  private leave(socket: Socket): void {
    this.loggedIn(socket);
    this.sockets.delete(socket);
  }
}
