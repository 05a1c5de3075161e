// What Tapewire adds to rmt. docs/protocol.md is the specification; none of it may change its meaning.

/** No system can have this file, so a stock server refuses to open it and carries on. */
export const PROBE_NAME = '/dev/null/tapewire/1';
/** Our server answers the probe with this errno, which no system has. The message is the greeting. */
export const GREETING_ERRNO = 7420;
export const HEARTBEAT_LINE = 'K';
/** A line between replies that starts with this letter is a notice for the user. */
export const NOTICE_LETTER = 'N';
export const HEARTBEAT_SECONDS = 5;

/**
 * The greeting lists the server's capabilities, for other people's clients. Our client needs them all, and so compares
 * the whole line. The revision rises whenever our client comes to need more.
 */
export const GREETING =
  'tapewire 1 chained-write read-ahead promise heartbeat timing no-rewind tape-name notice health changer buffer ' +
  'resume turn replace revision=3';

/** Whether an error reply is the greeting of a Tapewire server of any version. */
export function isGreeting(errno: number, message: string): boolean {
  return errno === GREETING_ERRNO && message.startsWith('tapewire ');
}
