import type { Terms } from '../../protocol/resumption.js';
import { formatDuration } from '../../shared/text/durations.js';
import type { Route } from '../route.js';

function tell({ onNotice }: Route, text: string): void {
  try {
    onNotice?.(text);
  } catch {
    // No call of the program's is under way to take the error, and a notice is no reason to end a transfer.
  }
}

/** What one job knows of one server. */
export class ServerContact {
  /** Set while the job has reason to wait for the server: it has offered a session, and none has been lost since. */
  terms: Terms | undefined;
  /** Whether the job has given up waiting for it, and has not reached it since. */
  isGivenUp = false;
  /** How many outages have begun, and how many of them are over. */
  readonly outages = { begun: 0, ended: 0 };
  private lostAt = 0;

  noteLoss(route: Route, reason: string, { holdMs }: Terms): void {
    this.outages.begun++;
    this.lostAt = performance.now();
    tell(route, `the link to ${route.host} was lost (${reason}); trying again for up to ${formatDuration(holdMs)}`);
  }

  noteReturn(route: Route, next: string): void {
    this.outages.ended++;
    tell(route, `the link to ${route.host} is back after ${formatDuration(performance.now() - this.lostAt)}; ${next}`);
  }

  noteGivenUp(): void {
    this.outages.ended++;
    this.terms = undefined;
    this.isGivenUp = true;
  }
}

/** Lets a job wait for a server that it has reached before. */
export class Contact {
  private readonly servers = new Map<string, ServerContact>();

  /** `inherited` are the terms on which an earlier process of the same job reached its server. */
  constructor(private readonly inherited?: Terms) {}

  /** Those of the server that the job has met last. */
  get terms(): Terms | undefined {
    const latest = [...this.servers.values()].at(-1);
    return latest ? latest.terms : this.inherited;
  }

  /** Gives a test of whether a link has been down at any time since this call. */
  watch(): () => boolean {
    const count = (which: 'begun' | 'ended'): number =>
      [...this.servers.values()].reduce((sum, { outages }) => sum + outages[which], 0);
    const over = count('ended');
    return () => count('begun') > over;
  }

  with({ scheme, host, port, user }: Route): ServerContact {
    const key = JSON.stringify([scheme, host, port, user]);
    const known = this.servers.get(key);
    if (known) return known;
    const server = new ServerContact();
    server.terms = this.inherited;
    this.servers.set(key, server);
    return server;
  }
}
