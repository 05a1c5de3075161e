import { DeviceHeld } from '../../devices/holds.js';
import type { ResumeRequest } from '../../protocol/resumption.js';
import type { Caller, SessionHost } from '../../session/host.js';
import { runSession, type SessionEnd } from '../../session/session.js';
import type { OpenFlags } from '../../shared/device/device.js';
import { RestartableLink } from '../../shared/link/restartable-link.js';
import type { Link } from '../../shared/link/link.js';
import { unlessAborted } from '../../shared/link/stream-waits.js';
import { toTapeError } from '../../shared/system/errors.js';
import { retry, type RetryPolicy } from '../../shared/system/retry.js';
import { readOpening } from './opening.js';
import { encodeResumeRefusal, type Registry } from './registry.js';
import type { Login } from './login.js';

/** A turn, a drive and its tape may each be held, and a client that is alive may come and go. */
const MAX_RELEASES = 3;
const ignore = (): void => undefined;

/**
 * A killed client cannot say goodbye, so its user's next open for writing ends the hold. Hosts that share a drive may
 * share a user too, so a caller that names its job ends only what that job has left behind.
 */
function endingOwnHolds({ host, owner }: Login, registry: Registry): SessionHost {
  const pastOwnHolds = <T>(
    { access }: Pick<OpenFlags, 'access'>,
    caller: Caller,
    use: () => Promise<T>,
  ): Promise<T> => {
    const { signal, jobId } = caller;
    const policy: RetryPolicy = async ({ error, tries }) => {
      if (!(error instanceof DeviceHeld) || tries > MAX_RELEASES) return undefined;
      const mayEnd = jobId === undefined ? access !== 'read' : jobId === error.jobId;
      return mayEnd && (await unlessAborted(registry.release(error.sessionId, owner), signal)) ? 0 : undefined;
    };
    return retry(use, policy, signal);
  };
  const { open, takeTurn } = host;
  return {
    ...host,
    open: (name, flags, caller) => pastOwnHolds(flags, caller, () => open(name, flags, caller)),
    takeTurn: takeTurn && ((name, asked, caller) => pastOwnHolds(asked, caller, () => takeTurn(name, asked, caller))),
  };
}

async function serveResumeRequest(
  request: ResumeRequest,
  link: RestartableLink,
  login: Login,
  registry: Registry,
): Promise<SessionEnd> {
  link.discardKept();
  try {
    await registry.resume(request, login, link);
  } catch (cause) {
    const error = toTapeError(cause);
    login.host.report({ type: 'refusal', error });
    link.start({ data: ignore, end: ignore, broken: ignore });
    void link.send([encodeResumeRefusal(error)]);
    link.end();
  }
  return { ending: 'end of input', error: undefined };
}

/** Serves one connection: a plain session, one that can be resumed, or a request to resume one. */
export async function serveConnection(
  connection: Link,
  login: Login,
  registry: Registry,
  stop: AbortSignal,
): Promise<SessionEnd> {
  const link = new RestartableLink(connection);
  const opening = await readOpening(link, stop);
  if (opening.kind === 'resume') return serveResumeRequest(opening.request, link, login, registry);
  const host = endingOwnHolds(login, registry);
  if (opening.kind === 'session' && login.options.resumeTimeout !== 0) {
    const { ResumableSession } = await import('./resumable-session.js');
    const session = new ResumableSession(login, host, registry);
    if (await registry.add(session)) {
      link.discardKept();
      return session.run(link, stop);
    }
  }
  return runSession(link, host, stop);
}
