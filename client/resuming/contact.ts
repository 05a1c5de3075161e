import type { Terms } from '../../protocol/resumption.js';
import { formatDuration } from '../../shared/text/durations.js';
import type { Route } from '../route.js';

const CONTACT = Symbol('contact');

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
  private brokenLinks = 0;
  private lostAt = 0;

  /** A job may have several links to a server. The user hears of the first loss and the last return. */
  noteLoss(route: Route, reason: string, { holdMs }: Terms): void {
    this.brokenLinks++;
    if (this.brokenLinks > 1) return;
    this.lostAt = performance.now();
    tell(route, `the link to ${route.host} was lost (${reason}); trying again for up to ${formatDuration(holdMs)}`);
  }

  noteReturn(route: Route, next: string): void {
    this.brokenLinks--;
    if (this.brokenLinks > 0) return;
    tell(route, `the link to ${route.host} is back after ${formatDuration(performance.now() - this.lostAt)}; ${next}`);
  }

  noteGivenUp(): void {
    this.brokenLinks--;
    this.terms = undefined;
    this.isGivenUp = true;
  }
}

/** A job connects anew for each tape. This lets it wait for a server that it has reached before. */
export class Contact {
  /** As in `OpenFlags`. */
  job: string | undefined;
  private readonly servers = new Map<string, ServerContact>();

  /** `inherited` are the terms on which an earlier process of the same job reached its server. */
  constructor(private readonly inherited?: Terms) {}

  /** Those of the server that the job has met last. */
  get terms(): Terms | undefined {
    const latest = [...this.servers.values()].at(-1);
    return latest ? latest.terms : this.inherited;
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

/** Options for all the connections of one job. The mark is a symbol, which is copied with them and is no option. */
export function withContact<Options extends object>(options: Options, contact = new Contact()): Options {
  return { [CONTACT]: contact, ...options };
}

export function contactIn(options: object): Contact {
  return (options as { [CONTACT]?: Contact })[CONTACT] ?? new Contact();
}
