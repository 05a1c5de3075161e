// Behind sshd each connection gets a `tapewire-rmt` of its own. The process with the session listens on a socket in a
// folder that only its account may enter, and a later process passes a returning client's bytes on to it.
import { once } from 'node:events';
import { lstatSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import type { ResumeRequest } from '../../protocol/resumption.js';
import { RestartableLink } from '../../shared/link/restartable-link.js';
import { streamLink, type Link } from '../../shared/link/link.js';
import { hasCode, ignoring, reasonOf, toTapeError } from '../../shared/system/errors.js';
import type { ResumableSession } from './resumable-session.js';
import { encodeResumeRefusal, unknownSession, type Registry } from './registry.js';
import { splice } from './splice.js';
import type { Identity } from './login.js';

/** Each held session is a process. */
const MAX_HELD = 64;
const HOLD_QUERY_TIMEOUT_MS = 2000;
const MAX_CALL_BYTES = 64 * 1024;

/** What one `tapewire-rmt` asks of another, as a line of JSON. */
type Call =
  | { call: 'resume'; request: ResumeRequest; identity: Identity }
  | { call: 'release'; owner: string }
  | { call: 'held-for' };

/** Not TMPDIR or XDG_RUNTIME_DIR: those may differ from one login to the next, or go away with the last. */
function usualFolder(): string {
  return `/tmp/tapewire-sessions-${process.getuid?.()}`;
}

/** Anyone may have made a folder of that name in /tmp. */
function checkIsPrivate(folder: string): void {
  const stats = lstatSync(folder);
  if (stats.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0) return;
  throw new Error('it is not a private folder of this account; remove it');
}

/** The caller sends nothing behind its line until it has had an answer. Returns undefined without a whole line. */
function readCall(link: RestartableLink): Promise<Call | undefined> {
  return new Promise((resolve) => {
    let line = Buffer.alloc(0);
    const giveUp = (): void => resolve(undefined);
    const data = (chunk: Buffer): void => {
      if (line.length > MAX_CALL_BYTES) return giveUp();
      line = Buffer.concat([line, chunk]);
      if (!line.includes('\n')) return;
      try {
        resolve(JSON.parse(line.toString()) as Call);
      } catch {
        giveUp();
      }
    };
    link.start({ data, end: giveUp, broken: giveUp });
  });
}

/** The sessions of all the `tapewire-rmt` programs of one account. This process has at most one of them. */
export class SessionFolder implements Registry {
  private listener: Server | undefined;

  constructor(
    private readonly onNotice: (text: string) => void,
    private readonly stop: AbortSignal,
    private readonly folder = usualFolder(),
  ) {}

  async add(session: ResumableSession): Promise<boolean> {
    try {
      ignoring(['EEXIST'], () => mkdirSync(this.folder, { mode: 0o700 }));
      checkIsPrivate(this.folder);
      this.listener = createServer((socket) => void this.answer(socket, session));
      await once(this.listener.listen(join(this.folder, session.id)), 'listening');
      return true;
    } catch (error) {
      this.onNotice(`a transfer will not outlive a dropped link: ${this.folder}: ${reasonOf(error)}`);
      return false;
    }
  }

  remove(): void {
    this.listener?.close();
  }

  noteHold(session: ResumableSession): void {
    // A folder that has been removed lists no other sessions.
    this.giveUpIfCrowded(session).catch(() => undefined);
  }

  async resume(request: ResumeRequest, { owner, who }: Identity, link: Link): Promise<void> {
    const socket = await this.call(request.id, { call: 'resume', request, identity: { owner, who } });
    if (!socket) throw unknownSession();
    await splice(link, streamLink(socket, socket, { gathers: true }), this.stop);
  }

  async release(sessionId: string, owner: string): Promise<boolean> {
    return (await this.ask(sessionId, { call: 'release', owner })) === 'true';
  }

  private async answer(socket: Socket, session: ResumableSession): Promise<void> {
    const link = new RestartableLink(streamLink(socket, socket, { gathers: true }));
    const message = await readCall(link);
    if (message?.call === 'resume') {
      await session.resume(message.request, message.identity, link).catch((error: unknown) => {
        socket.write(encodeResumeRefusal(toTapeError(error)));
      });
    } else if (message?.call === 'release') {
      socket.write(String(await session.release(message.owner)));
    } else if (message?.call === 'held-for' && session.isDisconnected) {
      socket.write(String(performance.now() - (session.lostAt ?? 0)));
    }
    socket.destroySoon();
  }

  /** Returns undefined if no process has that session. The socket of a killed process is removed. */
  private async call(sessionId: string, message: Call): Promise<Socket | undefined> {
    const path = join(this.folder, sessionId);
    try {
      checkIsPrivate(this.folder);
      const socket = connect(path);
      await once(socket, 'connect');
      socket.on('error', () => undefined).write(`${JSON.stringify(message)}\n`);
      return socket;
    } catch (error) {
      if (hasCode(error, 'ECONNREFUSED')) rmSync(path, { force: true });
      return undefined;
    }
  }

  /** Returns the other process's answer, which is empty if there is none. */
  private async ask(sessionId: string, message: Call, waitMs = 0): Promise<string> {
    const socket = await this.call(sessionId, message);
    if (!socket) return '';
    let answer = '';
    socket.setTimeout(waitMs, () => socket.destroy());
    socket.setEncoding('utf8').on('data', (text: string) => {
      answer += text;
    });
    await new Promise((resolve) => socket.on('close', resolve));
    return answer;
  }

  /** Counts only older holds. Otherwise sessions that lose their links together would all give up. */
  private async giveUpIfCrowded(session: ResumableSession): Promise<void> {
    const { lostAt = 0 } = session;
    const isOlder = async (id: string): Promise<boolean> => {
      const heldMs = Number(await this.ask(id, { call: 'held-for' }, HOLD_QUERY_TIMEOUT_MS));
      return heldMs > performance.now() - lostAt;
    };
    const others = readdirSync(this.folder).filter((id) => id !== session.id);
    const older = (await Promise.all(others.map(isOlder))).filter(Boolean);
    if (older.length >= MAX_HELD && session.lostAt === lostAt) session.giveUp('too many sessions are held');
  }
}
