// How a resumable session starts, and how it is resumed. docs/protocol.md is the specification.
import { PROBE_NAME } from './extensions.js';

/** The probe with its flag named three times. That asks for a session, and means nothing new to any other server. */
export const SESSION_PROBE = `O${PROBE_NAME}\n0 O_RDONLY|O_RDONLY|O_RDONLY\n`;
export const RESUME_LETTER = 'j';
/** The limit on a resume request, which is one line, with room to spare. */
export const MAX_RESUME_REQUEST_BYTES = 200;
/** The most connections that one session may have at a time. */
export const MAX_CONNECTIONS = 16;

/** The timeouts of a resumable session, which the server sets. */
export interface Terms {
  /** How long the server holds a session whose link has broken. */
  holdMs: number;
  /** After this long without a byte, the client counts the link as broken. */
  silenceMs: number;
}

/** Identifies a session to resume. The id may be shown to anyone. Both it and the secret are hexadecimal. */
export interface Ticket extends Terms {
  id: string;
  secret: string;
}

export interface ResumeRequest extends Pick<Ticket, 'id' | 'secret'> {
  /** Grows with each attempt, so that a request that arrives late cannot displace a newer one. */
  attempt: number;
  /** Whether the connection is added to the session's others, instead of replacing them. */
  joins: boolean;
}

const TICKET = / session=([\da-f]{16,64}),([\da-f]{32,64}),([1-9]\d{0,8}),([1-9]\d{0,8})$/;
const RESUME_REQUEST = /^j([\da-f]{16,64}) ([\da-f]{32,64}) (\d{1,15})( join)?$/;

/** The word that a greeting ends with. */
export function encodeTicket({ id, secret, holdMs, silenceMs }: Ticket): string {
  return `session=${id},${secret},${holdMs},${silenceMs}`;
}

export function ticketIn(greeting: string): Ticket | undefined {
  const [, id, secret, holdMs, silenceMs] = TICKET.exec(greeting) ?? [];
  return id && secret ? { id, secret, holdMs: Number(holdMs), silenceMs: Number(silenceMs) } : undefined;
}

export function encodeResumeRequest({ id, secret, attempt, joins }: ResumeRequest): string {
  return `${RESUME_LETTER}${id} ${secret} ${attempt}${joins ? ' join' : ''}\n`;
}

/** Takes the line without its newline. */
export function decodeResumeRequest(line: string): ResumeRequest | undefined {
  const [, id, secret, attempt, join] = RESUME_REQUEST.exec(line) ?? [];
  return id && secret ? { id, secret, attempt: Number(attempt), joins: join !== undefined } : undefined;
}
