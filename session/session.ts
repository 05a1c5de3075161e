import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { HEARTBEAT_LINE, HEARTBEAT_SECONDS } from '../protocol/extensions.js';
import { RequestDecoder } from '../protocol/request-decoder.js';
import type { InvalidRequest } from '../protocol/request-syntax.js';
import type { Request } from '../protocol/requests.js';
import type { Link } from '../shared/link/link.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { KIB, MIB } from '../shared/text/sizes.js';
import type { Ending, SessionHost } from './host.js';
import { RequestHandler, type WriteRequest } from './request-handler.js';

const MAX_BACKLOG = MIB;
const FULL_CHUNK = 16 * KIB;
const MAX_WRITE_RUN = 500;
const REQUESTS_BETWEEN_YIELDS = 256;
const HEARTBEAT = Buffer.from(`${HEARTBEAT_LINE}\n`);

export class InputCutOff extends TapeError {
  constructor() {
    super('EIO', 'the input ended inside a request');
  }
}

export interface SessionEnd {
  ending: Ending;
  /** Broken framing, or a close that failed with no request left to answer. */
  error: TapeError | undefined;
}

/** The one request loop: it serves a link until its input ends, then closes whatever is open. */
class Session {
  private readonly decoder = new RequestDecoder();
  private readonly lost = new AbortController();
  private readonly handler: RequestHandler;
  /** The request that ended a run of writes: already decoded, and the next to be served. */
  private nextRequest: Request | InvalidRequest | undefined;
  /** Whether the last write was chained, which shows a client that keeps records in flight. */
  private streaming = false;
  private servedInARow = 0;
  private inputEnded = false;
  private paused = false;
  private cutShort: Ending | undefined;
  private congested = false;
  private heartbeat: NodeJS.Timeout | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly host: SessionHost,
  ) {
    const sendAtOnce = (line: Buffer): void => void link.send([line]);
    this.handler = new RequestHandler(host, this.lost.signal, sendAtOnce, link.allocate?.bind(link));
  }

  cut(ending: Ending): void {
    this.cutShort ??= ending;
    this.lost.abort();
    this.wake?.();
  }

  async run(): Promise<SessionEnd> {
    this.link.start({
      data: (chunk) => this.receive(chunk),
      end: () => {
        this.inputEnded = true;
        this.wake?.();
      },
      broken: () => this.cut(this.inputEnded ? 'end of input' : 'connection lost'),
    });
    let framingError: TapeError | undefined;
    try {
      await this.serve();
    } catch (error) {
      framingError = toTapeError(error);
      this.host.report({ type: 'refusal', error: framingError });
    }
    clearInterval(this.heartbeat);
    const ending = framingError ? 'broken request' : (this.cutShort ?? 'end of input');
    const closeError = await this.handler.finish(ending);
    if (framingError) {
      this.handler.replyError(framingError);
      void this.link.send(this.handler.takeReplies());
    }
    // Input that is still coming is dropped from here on.
    // Left unread, it would reset the connection and lose the reply.
    this.cutShort = ending;
    this.link.resume();
    this.link.end();
    return { ending, error: closeError ?? framingError };
  }

  private receive(chunk: Buffer): void {
    if (this.cutShort) return;
    this.decoder.push(chunk);
    if (!this.paused && this.decoder.backlog > MAX_BACKLOG) {
      this.paused = true;
      this.link.pause();
    }
    this.wake?.();
  }

  private sleep(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }

  /** The steps are not async themselves: more promises for each request would raise the relay's peak memory. */
  private async serve(): Promise<void> {
    while (!this.cutShort) {
      const request = this.takeRequest();
      if (!request) {
        if (this.inputEnded) return this.checkInputEndedCleanly();
        this.prepareForInput();
        await this.sleep();
        if (this.moreInputIsDue()) await yieldToOthers();
        continue;
      }
      const replies = this.handler.answerAtOnce(request) ?? (await this.runOnDevice(request));
      this.noteServed(request);
      const drained = replies.length > 0 ? this.link.send(replies) : undefined;
      if (drained) await this.untilDrained(drained);
      if (this.handler.probed) this.startHeartbeat();
      if (this.servedInARow % REQUESTS_BETWEEN_YIELDS === 0) await yieldToOthers();
    }
  }

  private takeRequest(): Request | InvalidRequest | undefined {
    const request = this.nextRequest ?? this.decoder.next();
    this.nextRequest = undefined;
    return request;
  }

  private checkInputEndedCleanly(): void {
    if (this.decoder.midRequest) throw new InputCutOff();
  }

  private prepareForInput(): void {
    this.resumeInputIfRoom();
    // Every request so far has been answered, so nothing refers to the chunks that they came in.
    this.link.releaseChunks?.();
    this.servedInARow = 0;
  }

  /** A streaming client has sent more than one chunk. Taken together, they cost one write and one reply. */
  private moreInputIsDue(): boolean {
    return this.streaming && this.decoder.backlog >= FULL_CHUNK;
  }

  private noteServed(request: Request | InvalidRequest): void {
    this.resumeInputIfRoom();
    this.decoder.releaseChunks();
    if (request.kind === 'write') this.streaming = request.chained === true;
    this.servedInARow++;
  }

  /** Returns the replies. A write is batched with the writes that have arrived after it. */
  private async runOnDevice(request: Request | InvalidRequest): Promise<Uint8Array[]> {
    const work = request.kind === 'write' ? this.gatherWrites(request) : request;
    // More input can arrive while the device is busy.
    this.resumeInputIfRoom();
    if (Array.isArray(work)) await this.handler.handleWrites(work);
    else await this.handler.handle(work);
    return this.handler.takeReplies();
  }

  private resumeInputIfRoom(): void {
    if (!this.paused || this.decoder.backlog > MAX_BACKLOG / 2) return;
    this.paused = false;
    this.link.resume();
  }

  /** The writes that have arrived in a row. The backlog's limit bounds their size. */
  private gatherWrites(first: WriteRequest): WriteRequest[] {
    const writes = [first];
    try {
      while (writes.length < MAX_WRITE_RUN) {
        const next = this.decoder.next();
        if (next?.kind !== 'write') {
          this.nextRequest = next;
          break;
        }
        writes.push(next);
      }
    } catch {
      // The decoder throws again on the next call, after these writes have been answered.
    }
    return writes;
  }

  private async untilDrained(drained: Promise<void>): Promise<void> {
    this.congested = true;
    void drained.then(() => {
      this.congested = false;
      this.wake?.();
    });
    while (this.congested && !this.cutShort) await this.sleep();
  }

  private startHeartbeat(): void {
    this.heartbeat ??= setInterval(() => this.beat(), HEARTBEAT_SECONDS * 1000).unref();
  }

  private beat(): void {
    if (!this.congested) void this.link.send([HEARTBEAT]);
  }
}

/** Serves a link. `stop` ends the session after the current request. */
export async function runSession(link: Link, host: SessionHost, stop?: AbortSignal): Promise<SessionEnd> {
  const session = new Session(link, host);
  const onStop = (): void => session.cut('server stopped');
  if (stop?.aborted) onStop();
  stop?.addEventListener('abort', onStop);
  return session.run().finally(() => stop?.removeEventListener('abort', onStop));
}
