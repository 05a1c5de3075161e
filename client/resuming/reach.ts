import { ticketIn, type Terms } from '../../protocol/resumption.js';
import { greetServer } from '../greeting.js';
import type { ServerProfile } from '../identify.js';
import { Requester } from '../requester.js';
import type { Route } from '../route.js';
import type { ServerContact } from './contact.js';
import { waitsForLinks, whileWaitingForLinks } from './live-sessions.js';
import { dialFirst, Redial, within } from './redial.js';
import { causeOf, ResumingTransport } from './resuming-transport.js';

interface Reached {
  requester: Requester;
  server: ServerProfile;
  /** Absent if the session ends with its connection. */
  terms: Terms | undefined;
}

type Greeting = ReturnType<typeof greetServer>;

/** Long enough for a failed job to clean up, if its server is there after all. */
const AFTER_GIVING_UP_MS = 5000;

/** A job that connects again, as for a volume at another address, waits for its server as if it had a session. */
async function greetAgain(route: Route, contact: ServerContact, terms: Terms): Greeting {
  let isLost = false;
  const noteFailure = (error: unknown): void => {
    if (!isLost) contact.noteLoss(route, causeOf(error), terms);
    isLost = true;
  };
  const attempt = (signal: AbortSignal): Greeting =>
    greetServer({ ...route, signal, purpose: isLost ? 'resume' : undefined });
  try {
    const greeted = await whileWaitingForLinks(route.signal, (stop) =>
      new Redial(terms, stop).until(attempt, noteFailure),
    );
    if (isLost) contact.noteReturn(route, 'going on, though the drive was not held meanwhile');
    return greeted;
  } catch (error) {
    if (isLost) contact.noteGivenUp();
    throw error;
  }
}

function greet(route: Route, contact: ServerContact): Greeting {
  if (contact.isGivenUp) return within(AFTER_GIVING_UP_MS, (signal) => greetServer({ ...route, signal }), route.signal);
  if (contact.terms && waitsForLinks()) return greetAgain(route, contact, contact.terms);
  return dialFirst(() => greetServer(route), route.signal);
}

/** Connects. If the server grants a resumable session, the returned requester works through that. */
export async function reachServer(route: Route, contact: ServerContact): Promise<Reached> {
  const { transport, requester, server } = await greet(route, contact);
  contact.isGivenUp = false;
  const ticket = ticketIn(server.greeting ?? '');
  contact.terms = ticket && { holdMs: ticket.holdMs, silenceMs: ticket.silenceMs };
  if (!ticket) return { requester, server, terms: undefined };
  const resuming = new Requester(new ResumingTransport(transport, ticket, route, contact));
  // The stream inside the frames is an ordinary rmt session, which starts with the probe. Its reply is already known.
  resuming.ask({ kind: 'probe' }).catch(() => undefined);
  return { requester: resuming, server, terms: contact.terms };
}
