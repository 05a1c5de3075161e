// What Tapewire adds to rmt. docs/protocol.md is the specification; none of it may change its meaning.

/** No system can have this file, so a stock server refuses to open it and carries on. */
export const PROBE_NAME = '/dev/null/tapewire/1';
/** Our server answers the probe with this errno, which no system has. The message is the greeting. */
export const GREETING_ERRNO = 7420;
export const HEARTBEAT_LINE = 'K';
/** A line between replies that starts with it is a notice for the user. */
export const NOTICE_LETTER = 'N';
export const HEARTBEAT_SECONDS = 5;

export const CAPABILITIES = [
  'chained-write',
  'read-ahead',
  'promise',
  'heartbeat',
  'timing',
  'no-rewind',
  'tape-name',
  'notice',
  'health',
  'changer',
  'buffer',
  'resume',
  'turn',
  'replace',
] as const;
export type Capability = (typeof CAPABILITIES)[number];

export interface Greeting {
  version: number;
  /** Names that a reader does not know are kept and mean nothing to it. */
  capabilities: string[];
}

export function encodeGreeting({ version, capabilities }: Greeting): string {
  return ['tapewire', version, ...capabilities].join(' ');
}

export function decodeGreeting(errno: number, message: string): Greeting | undefined {
  const [product, version, ...capabilities] = message.split(' ');
  return errno === GREETING_ERRNO && product === 'tapewire' ? { version: Number(version), capabilities } : undefined;
}
