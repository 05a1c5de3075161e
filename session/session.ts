import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { HEARTBEAT_LINE, HEARTBEAT_SECONDS } from '../protocol/extensions.js';
import { RequestDecoder, type InvalidRequest } from '../protocol/request-decoder.js';
import type { Request } from '../protocol/requests.js';
import type { Link } from '../shared/link/link.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { KIB, MIB } from '../shared/text/sizes.js';
import { RequestHandler, type Ending, type SessionHost, type WriteRequest } from './request-handler.js';

const MAX_BACKLOG = MIB;
const FULL_CHUNK = 16 * KIB;
const MAX_WRITE_RUN = 500;
const REQUESTS_BETWEEN_YIELDS = 256;
const HEARTBEAT = Buffer.from(`${HEARTBEAT_LINE}\n`);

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
  private heldOver: Request | InvalidRequest | undefined;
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
    this.handler = new RequestHandler(host, this.lost.signal);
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
    const closeError = await this.handler.closeDevice(ending);
    if (framingError) {
      this.handler.replyError(framingError);
      void this.link.send(this.handler.takeReplies());
    }
    // Input that is still coming is dropped from here on. Left unread, it would reset the connection and lose the reply.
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
    return new Promise((resolve) => (this.wake = resolve));
  }

  private async serve(): Promise<void> {
    let streaming = false;
    for (let inARow = 1; !this.cutShort; inARow++) {
      const request = this.heldOver ?? this.decoder.next();
      this.heldOver = undefined;
      const answer = request && this.handler.answerAtOnce(request);
      const writes = !answer && request?.kind === 'write' ? this.gatherWrites(request) : undefined;
      if (this.paused && this.decoder.backlog <= MAX_BACKLOG / 2) {
        this.paused = false;
        this.link.resume();
      }
      if (!request) {
        if (this.inputEnded && this.decoder.midRequest) throw new TapeError('EIO', 'the input ended inside a request');
        if (this.inputEnded) return;
        this.link.recycle?.();
        await this.sleep();
        // A client that keeps records in flight has sent more than one chunk. Taken together, they cost one write and one reply.
        if (streaming && this.decoder.backlog >= FULL_CHUNK) await yieldToOthers();
        inARow = 0;
        continue;
      }
      if (!answer) await (request.kind === 'write' ? this.handler.handleWrites(writes!) : this.handler.handle(request));
      this.decoder.recycle();
      if (request.kind === 'write') streaming = request.chained === true;
      const drained = this.link.send(answer ?? this.handler.takeReplies());
      if (drained) await this.untilDrained(drained);
      if (this.handler.probed) this.heartbeat ??= setInterval(() => this.beat(), HEARTBEAT_SECONDS * 1000).unref();
      if (inARow % REQUESTS_BETWEEN_YIELDS === 0) await yieldToOthers();
    }
  }

  /** The writes that have arrived in a row. The backlog's limit bounds their size. */
  private gatherWrites(first: WriteRequest): WriteRequest[] {
    const writes = [first];
    try {
      while (writes.length < MAX_WRITE_RUN && (this.heldOver = this.decoder.next())?.kind === 'write') {
        writes.push(this.heldOver);
        this.heldOver = undefined;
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

  private beat(): void {
    if (!this.congested) void this.link.send([HEARTBEAT]);
  }
}

/** `stop` ends the session after the request in hand. */
export async function runSession(link: Link, host: SessionHost, stop?: AbortSignal): Promise<SessionEnd> {
  const session = new Session(link, host);
  const onStop = (): void => session.cut('server stopped');
  if (stop?.aborted) onStop();
  stop?.addEventListener('abort', onStop);
  return session.run().finally(() => stop?.removeEventListener('abort', onStop));
}
