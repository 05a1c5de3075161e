import { HEARTBEAT_SECONDS } from '../protocol/extensions.js';
import { ReplyDecoder, type Reply } from '../protocol/replies.js';
import { encodeRequest, type Request, type RequestStyle } from '../protocol/requests.js';
import { Heartbeat } from '../session/resumable/heartbeat.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';
import { ConnectionLost, type Transport } from './transports/transport.js';

const SILENCE_SECONDS = 12 * HEARTBEAT_SECONDS;

/** Handles a reply, and returns whether it was the last of its exchange. */
type Take = (reply: Reply) => boolean;

interface Exchange {
  /** The most data that a reply may carry; undefined if it carries none. */
  dataLimit: number | undefined;
  take: Take;
  reject(error: TapeError): void;
}

function firstReply(exchange: (take: Take) => Promise<void>): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const takeOne = (reply: Reply): boolean => {
      resolve(reply);
      return true;
    };
    exchange(takeOne).catch(reject);
  });
}

/** Sends requests and hands out the replies in order, as rmt has no request ids. A lost link fails every waiter. */
export class Requester {
  style: RequestStyle = {};
  failure: TapeError | undefined;
  private readonly decoder = new ReplyDecoder();
  private readonly waiting: Exchange[] = [];
  private answered = false;
  private wasWriting = false;
  private watchdog: Heartbeat | undefined;

  constructor(private readonly transport: Transport) {
    const ended = (how: string): void => {
      if (this.failure) return;
      void (transport.explainEnd?.(this.answered) ?? Promise.resolve(undefined)).then((error) =>
        this.fail(error ?? new ConnectionLost(how)),
      );
    };
    transport.link.start({
      data: (chunk) => this.receive(chunk),
      end: () => ended('the server hung up'),
      broken: (error) => ended(toTapeError(error).reason),
    });
  }

  /** Sends all the requests at once, and feeds replies to `take` until it returns true. */
  exchange(requests: Request[], dataLimit: number | undefined, take: Take): Promise<void> {
    return this.transmit(() => this.encode(requests), dataLimit, take);
  }

  ask(request: Request, dataLimit?: number): Promise<Reply> {
    return firstReply((take) => this.exchange([request], dataLimit, take));
  }

  /** As `ask`, for the raw text that starts or resumes a session before rmt proper. */
  askRaw(text: string): Promise<Reply> {
    return firstReply((take) => this.transmit(() => [Buffer.from(text)], undefined, take));
  }

  skipHeartbeats(): void {
    this.decoder.skipsHeartbeats = true;
  }

  /** Fails the link if the server's heartbeats stop. Requests have no time limit, since a rewind may take minutes. */
  watchForSilence(): void {
    this.watchdog = new Heartbeat(
      { beatMs: HEARTBEAT_SECONDS * 1000, silenceMs: SILENCE_SECONDS * 1000 },
      { silent: () => this.fail(new ConnectionLost(`the server has been silent for ${SILENCE_SECONDS} s`)) },
    );
    this.watchdog.start();
  }

  expectNotices(onNotice: (text: string) => void): void {
    this.decoder.onNotice = onNotice;
  }

  /** From now on a lost link may cost data, and its error says so. */
  noteOpenedToWrite(): void {
    this.wasWriting = true;
  }

  end(): void {
    if (this.failure) return;
    this.rejectAll(new TapeError('EBADF', 'the connection is closed'));
    this.transport.link.end();
  }

  fail(error: TapeError): void {
    if (this.failure) return;
    const { wasWriting } = this;
    this.rejectAll(error instanceof ConnectionLost ? new ConnectionLost(error.how, { wasWriting }) : error);
    this.transport.link.destroy();
  }

  /** `flatMap` would cost a relay in lock-step a twentieth of its time. */
  private encode(requests: Request[]): Uint8Array[] {
    const parts: Uint8Array[] = [];
    for (const request of requests) parts.push(...encodeRequest(request, this.style));
    return parts;
  }

  private transmit(encode: () => Uint8Array[], dataLimit: number | undefined, take: Take): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const parts = encode();
      const takeUntilLast = (reply: Reply): boolean => {
        const last = take(reply);
        if (last) resolve();
        return last;
      };
      this.waiting.push({ dataLimit, take: takeUntilLast, reject });
      // Callers bound what they have in flight, so there is no need to wait for the link as well.
      void this.transport.link.send(parts);
    });
  }

  /** Fails every request that is waiting, and every later one. */
  private rejectAll(error: TapeError): void {
    this.failure = error;
    this.watchdog?.stop();
    for (const exchange of this.waiting.splice(0)) exchange.reject(error);
  }

  private receive(chunk: Buffer): void {
    if (this.failure) return;
    this.watchdog?.noteHeard();
    this.decoder.push(chunk);
    try {
      for (;;) {
        const exchange = this.waiting[0];
        const reply = this.decoder.next(exchange?.dataLimit);
        if (!reply) return;
        this.answered = true;
        if (!exchange) {
          throw new ConnectionLost(reply.kind === 'error' ? printable(reply.message) : 'the server answered twice');
        }
        if (exchange.take(reply)) this.waiting.shift();
      }
    } catch (error) {
      this.fail(toTapeError(error));
    }
  }
}
