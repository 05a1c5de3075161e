import { ticketIn, type Terms } from '../../protocol/resumption.js';
import { greetServer } from '../greeting.js';
import type { ServerProfile } from '../identify.js';
import { Requester } from '../requester.js';
import type { Route } from '../route.js';
import type { ServerState } from './known-servers.js';
import { waitsForLinks, whileWaitingForLinks } from './live-sessions.js';
import { connectFirst, Reconnector, withTimeout } from './reconnect.js';
import { causeOf, ResumingTransport } from './resuming-transport.js';

interface StartedSession {
  requester: Requester;
  server: ServerProfile;
  /** Absent if the session ends with its connection. */
  terms: Terms | undefined;
}

type Greeting = ReturnType<typeof greetServer>;

/** Long enough for a failed job to clean up, if its server is there after all. */
const AFTER_GIVING_UP_MS = 5000;

/** A job that connects again, as for a volume at another address, waits for its server as if it had a session. */
async function greetAgain(route: Route, state: ServerState, terms: Terms): Greeting {
  let isLost = false;
  const noteFailure = (error: unknown): void => {
    if (!isLost) state.noteLoss(route, causeOf(error), terms);
    isLost = true;
  };
  const attempt = (signal: AbortSignal): Greeting =>
    greetServer({ ...route, signal, purpose: isLost ? 'resume' : undefined });
  try {
    const greeted = await whileWaitingForLinks(route.signal, (stop) =>
      new Reconnector(terms, stop).until(attempt, noteFailure),
    );
    if (isLost) state.noteReturn(route, 'going on, though the drive was not held meanwhile');
    return greeted;
  } catch (error) {
    if (isLost) state.noteGivenUp();
    throw error;
  }
}

function greet(route: Route, state: ServerState): Greeting {
  if (state.isGivenUp) {
    return withTimeout(AFTER_GIVING_UP_MS, (signal) => greetServer({ ...route, signal }), route.signal);
  }
  if (state.terms && waitsForLinks()) return greetAgain(route, state, state.terms);
  return connectFirst(() => greetServer(route), route.signal);
}

/** Connects. If the server grants a resumable session, the returned requester works through that. */
export async function startSession(route: Route, state: ServerState): Promise<StartedSession> {
  const { transport, requester, server } = await greet(route, state);
  state.isGivenUp = false;
  const ticket = ticketIn(server.greeting ?? '');
  state.terms = ticket && { holdMs: ticket.holdMs, silenceMs: ticket.silenceMs };
  if (!ticket) return { requester, server, terms: undefined };
  const resuming = new Requester(new ResumingTransport(transport, ticket, route, state));
  // The stream inside the frames is an ordinary rmt session, which starts with the probe. Its reply is already known.
  resuming.ask({ kind: 'probe' }).catch(() => undefined);
  return { requester: resuming, server, terms: state.terms };
}
