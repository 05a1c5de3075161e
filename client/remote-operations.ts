import { EXTENDED_OPERATIONS, PORTABLE_OPERATIONS, UNIVERSAL_OPERATIONS } from '../protocol/dialects.js';
import type { Request } from '../protocol/requests.js';
import type { TapeOperation } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import type { ServerProfile } from './identify.js';

/** Whether to send a block seek: version 1 has no seek operation, and an operation's count has only 31 bits. */
function seeksByBlock(block: number, { kind }: ServerProfile): boolean {
  return kind === 'version-1' || (kind === 'tapewire' && block >= 2 ** 31);
}

/** The requests that perform an operation on this server. A wrong number could erase the tape, so none is guessed. */
export function requestsFor(operation: TapeOperation, count: number, server: ServerProfile): Request[] {
  const version1 = server.kind === 'version-1';
  if (operation === 'seek' && seeksByBlock(count, server)) return [{ kind: 'seek-block', block: count }];
  const number = (version1 ? PORTABLE_OPERATIONS : (server.dialect?.operations ?? UNIVERSAL_OPERATIONS))[operation];
  if (number !== undefined) return [{ kind: 'operation', number, count }];
  const extended = version1 ? EXTENDED_OPERATIONS[operation] : undefined;
  if (extended !== undefined) return [{ kind: 'operation', number: extended, count, extended: true }];
  if (operation === 'fsfm') return [...requestsFor('fsf', count, server), ...requestsFor('bsf', 1, server)];
  if (operation === 'bsfm') return [...requestsFor('bsf', count, server), ...requestsFor('fsf', 1, server)];
  if (operation === 'weofi') return requestsFor('weof', count, server);
  if (operation === 'unload') return requestsFor('offline', count, server);
  if (server.dialect) {
    throw new TapeError(
      'ENOSYS',
      `the ${server.dialect.name} dialect has no "${operation}"; run tapewire-rmt on the server`,
    );
  }
  throw new TapeError(
    'ERR_DIALECT',
    `the number of "${operation}" depends on the server's system, which cannot be detected; name it with --dialect or TAPEWIRE_DIALECT (linux, freebsd, netbsd, openbsd, solaris)`,
  );
}
