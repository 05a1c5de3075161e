import { UNIVERSAL_ERRNOS } from '../../protocol/dialects.js';
import { encodeErrorLines } from '../../protocol/replies.js';
import type { ResumeRequest } from '../../protocol/resumption.js';
import type { Link } from '../../shared/link/link.js';
import { TapeError } from '../../shared/system/errors.js';
import type { ResumableSession } from './resumable-session.js';
import type { Identity } from './login.js';

const REFUSAL_BYTES = 1000;

/** Where a client that comes back finds its session. */
export interface Registry {
  /** Returns false if the session cannot be made resumable. The session then ends with its connection. */
  add(session: ResumableSession): Promise<boolean>;
  remove(session: ResumableSession): void;
  /** Called when a session's link is lost. Ends holds that exceed the limits. */
  noteHold(session: ResumableSession): void;
  /** Resolves when the session has no more use for the link. To refuse, it throws without sending anything. */
  resume(request: ResumeRequest, identity: Identity, link: Link): Promise<void>;
  /** Ends a hold if it is that owner's. Returns true once the device is worth another try. */
  release(sessionId: string, owner: string): Promise<boolean>;
}

/** The same error serves for a wrong secret and another user's session, so that neither learns anything. */
export function unknownSession(): TapeError {
  const causes = 'it was restarted, the wait ran out, or the same user has opened the device to write';
  return new TapeError('ENOENT', `the server no longer holds the session: ${causes}`);
}

export function noFurtherConnection(): TapeError {
  return new TapeError('EBUSY', 'the session cannot have a further connection now');
}

export function encodeResumeRefusal({ code, reason }: TapeError): Buffer {
  const errno = UNIVERSAL_ERRNOS[code === 'EACCES' || code === 'EBUSY' ? code : 'ENOENT'];
  return encodeErrorLines(errno, reason, REFUSAL_BYTES);
}
