import { UNIVERSAL_ERRNOS } from '../../protocol/dialects.js';
import { encodeErrorLines } from '../../protocol/replies.js';
import type { Claim } from '../../protocol/resumption.js';
import type { Link } from '../../shared/link/link.js';
import { TapeError } from '../../shared/system/errors.js';
import type { KeptSession } from './kept-session.js';
import type { Arrival } from './visitor.js';

const REFUSAL_BYTES = 1000;

/** Where a client that comes back finds its session. */
export interface Registry {
  /** Gives false if the session cannot be kept. It then runs as one that ends with its link. */
  add(session: KeptSession): Promise<boolean>;
  remove(session: KeptSession): void;
  /** Told when a session's link is lost. It ends holds that are too many. */
  noteHold(session: KeptSession): void;
  /** Resolves when the session has no more use for the link. It throws, having sent nothing, to refuse the claim. */
  resume(claim: Claim, arrival: Arrival, link: Link): Promise<void>;
  /** Ends a hold if it is that owner's. Gives true once the device is worth another try. */
  release(sessionId: string, owner: string): Promise<boolean>;
}

/** The same for a wrong secret and another user's session, so that neither learns anything. */
export function unknownSession(): TapeError {
  const causes = 'it was restarted, the wait ran out, or the same user has opened the device to write';
  return new TapeError('ENOENT', `the server no longer holds the session: ${causes}`);
}

export function noFurtherConnection(): TapeError {
  return new TapeError('EBUSY', 'the session cannot have a further connection now');
}

export function encodeClaimRefusal({ code, reason }: TapeError): Buffer {
  const errno = UNIVERSAL_ERRNOS[code === 'EACCES' || code === 'EBUSY' ? code : 'ENOENT'];
  return encodeErrorLines(errno, reason, REFUSAL_BYTES);
}
