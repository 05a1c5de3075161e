// Identifies the server, using only requests that open nothing and that every server survives.
import { DIALECTS, UNIVERSAL_ERRNOS, type Dialect } from '../protocol/dialects.js';
import { GREETING, isGreeting, PROBE_NAME } from '../protocol/extensions.js';
import type { Reply } from '../protocol/replies.js';
import { TapeError } from '../shared/system/errors.js';
import type { Requester } from './requester.js';

export interface ServerProfile {
  /** `version-1` is dump's rmt, star's or Solaris's, after the hello. `classic` is any other. */
  kind: 'tapewire' | 'gnu' | 'version-1' | 'classic';
  /** Absent if unknown: a dialect is never guessed. */
  dialect: Dialect | undefined;
  greeting?: string;
}

const errnoOf = (reply: Reply): number | undefined => (reply.kind === 'error' ? reply.errno : undefined);

export async function identifyServer(
  requester: Requester,
  probeReply: Reply,
  given: Dialect | undefined,
): Promise<ServerProfile> {
  if (probeReply.kind === 'error' && isGreeting(probeReply.errno, probeReply.message)) {
    const greeting = probeReply.message;
    if (`${greeting} `.startsWith(`${GREETING} `)) return { kind: 'tapewire', dialect: DIALECTS.linux, greeting };
    throw new TapeError('ERR_VERSION', 'the server has another version of Tapewire; upgrade the older of the two');
  }
  // Only GNU rmt refuses an unknown flag.
  const unknownFlag = await requester.ask({ kind: 'open', name: PROBE_NAME, flags: '0 O_RDONLY|O_TAPEWIRE' });
  if (errnoOf(unknownFlag) === UNIVERSAL_ERRNOS.EINVAL && errnoOf(probeReply) !== UNIVERSAL_ERRNOS.EINVAL) {
    if (given) return { kind: 'gnu', dialect: given };
    // GNU rmt runs on any system, and only Linux has this number for a name that is too long.
    const longName = await requester.ask({ kind: 'open', name: `/${'x'.repeat(300)}/x`, flags: '0 O_RDONLY' });
    return {
      kind: 'gnu',
      dialect: errnoOf(longName) === DIALECTS.linux.errnos.ENAMETOOLONG ? DIALECTS.linux : undefined,
    };
  }
  // The hello renumbers the operations for the whole session, so it is not sent if the user has named a dialect.
  if (given) return { kind: 'classic', dialect: given };
  const hello = await requester.ask({ kind: 'hello' });
  return { kind: hello.kind === 'ok' && hello.value === 1 ? 'version-1' : 'classic', dialect: undefined };
}
