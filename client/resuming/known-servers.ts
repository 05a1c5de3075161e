import type { Terms } from '../../protocol/resumption.js';
import { formatDuration } from '../../shared/text/durations.js';
import type { Route } from '../route.js';

function notify({ onNotice }: Route, text: string): void {
  try {
    onNotice?.(text);
  } catch {
    // No call of the program's is under way to take the error, and a notice is no reason to end a transfer.
  }
}

/** What one job knows of one server. */
export class ServerState {
  /** Set while the server is worth waiting for: it has granted a resumable session, and none has been lost since. */
  terms: Terms | undefined;
  /** Whether the job has given up waiting for the server, and has not connected since. */
  isGivenUp = false;
  /** How many outages have begun, and how many of them are over. */
  readonly outages = { begun: 0, ended: 0 };
  private lostAt = 0;

  noteLoss(route: Route, reason: string, { holdMs }: Terms): void {
    this.outages.begun++;
    this.lostAt = performance.now();
    notify(route, `the link to ${route.host} was lost (${reason}); trying again for up to ${formatDuration(holdMs)}`);
  }

  noteReturn(route: Route, next: string): void {
    this.outages.ended++;
    notify(
      route,
      `the link to ${route.host} is back after ${formatDuration(performance.now() - this.lostAt)}; ${next}`,
    );
  }

  noteGivenUp(): void {
    this.outages.ended++;
    this.terms = undefined;
    this.isGivenUp = true;
  }
}

/** The servers that a job has connected to. The job waits for these through an outage, even between two sessions. */
export class KnownServers {
  private readonly servers = new Map<string, ServerState>();

  /** `inherited` are the terms that an earlier process of the same job had with its server. */
  constructor(private readonly inherited?: Terms) {}

  /** The terms of the server that was added last. */
  get terms(): Terms | undefined {
    const latest = [...this.servers.values()].at(-1);
    return latest ? latest.terms : this.inherited;
  }

  /** Returns a function that reports whether a link has been down at any time since this call. */
  watchOutages(): () => boolean {
    const count = (which: 'begun' | 'ended'): number =>
      [...this.servers.values()].reduce((sum, { outages }) => sum + outages[which], 0);
    const over = count('ended');
    return () => count('begun') > over;
  }

  stateOf({ scheme, host, port, user }: Route): ServerState {
    const key = JSON.stringify([scheme, host, port, user]);
    const known = this.servers.get(key);
    if (known) return known;
    const server = new ServerState();
    server.terms = this.inherited;
    this.servers.set(key, server);
    return server;
  }
}
