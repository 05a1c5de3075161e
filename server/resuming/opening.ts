// The first request of a connection says whether it starts a session that can be resumed, or resumes one.
import { encodeOkLine } from '../../protocol/replies.js';
import {
  RESUME_LETTER,
  decodeResumeRequest,
  MAX_RESUME_REQUEST_BYTES,
  SESSION_PROBE,
  type ResumeRequest,
} from '../../protocol/resumption.js';
import type { RestartableLink } from '../../shared/link/restartable-link.js';
import { MAX_TOKEN_BYTES } from '../../shared/link/token-file.js';

/** `plain` is any other connection. */
type Opening = { kind: 'plain' } | { kind: 'session' } | { kind: 'resume'; request: ResumeRequest };

const PLAIN: Opening = { kind: 'plain' };
const MAX_LOGIN_BYTES = MAX_TOKEN_BYTES + 3;

/** Returns undefined until enough has arrived to decide. A whole stock request is always enough. */
function openingOf(text: string): Opening | undefined {
  if (text.startsWith(SESSION_PROBE)) return { kind: 'session' };
  if (SESSION_PROBE.startsWith(text)) return undefined;
  const lineEnd = text.indexOf('\n');
  if (lineEnd < 0 && text.startsWith('T')) return text.length < MAX_LOGIN_BYTES ? undefined : PLAIN;
  if (!text.startsWith(RESUME_LETTER)) return PLAIN;
  if (lineEnd < 0) return text.length < MAX_RESUME_REQUEST_BYTES ? undefined : PLAIN;
  const request = decodeResumeRequest(text.slice(0, lineEnd));
  return request ? { kind: 'resume', request } : PLAIN;
}

/** Whether the bytes are the start of what only our own client sends, and so were cut short by the link. */
function isCutShort(text: string): boolean {
  return text.startsWith(RESUME_LETTER) || SESSION_PROBE.startsWith(text);
}

/** Answers a leading login, which the listener has already checked. All else is kept for the link's next receiver. */
export function readOpening(link: RestartableLink, stop: AbortSignal): Promise<Opening> {
  return new Promise((resolve) => {
    let start: Buffer = Buffer.alloc(0);
    let mayLogIn = true;
    let isDecided = false;
    const textSoFar = (): string => start.toString('latin1', 0, MAX_LOGIN_BYTES);
    const decide = (opening: Opening): void => {
      if (isDecided) return;
      isDecided = true;
      stop.removeEventListener('abort', giveUp);
      link.keepForNext(start);
      resolve(opening);
    };
    const giveUp = (): void => {
      // An error reply would read as a refusal, and the client would not try again.
      if (!isDecided && isCutShort(textSoFar())) start = Buffer.alloc(0);
      decide(PLAIN);
    };
    const data = (chunk: Buffer): void => {
      if (isDecided) return link.keepForNext(chunk);
      start = Buffer.concat([start, chunk]);
      const [login] = (mayLogIn && /^T[^\n]*\n/.exec(textSoFar())) || [];
      if (login) {
        mayLogIn = false;
        start = start.subarray(login.length);
        void link.send([encodeOkLine(0)]);
      }
      const opening = openingOf(textSoFar());
      if (opening) decide(opening);
    };
    stop.addEventListener('abort', giveUp);
    link.start({ data, end: giveUp, broken: giveUp });
    if (stop.aborted) giveUp();
  });
}
