import { TapeError } from '../shared/system/errors.js';
import { counted } from '../shared/text/counted.js';
import { decodeName } from '../shared/text/names.js';
import { printable } from '../shared/text/quoting.js';
import { ByteQueue } from './byte-queue.js';
import { HEARTBEAT_LINE, NOTICE_LETTER } from './extensions.js';
import { MAX_NAME_BYTES } from './requests.js';

export type Reply = { kind: 'ok'; value: number; data?: Buffer } | { kind: 'error'; errno: number; message: string };

/** star's client allows 80 bytes for a message line, newline included. */
const STOCK_MESSAGE_BYTES = 79;
const QUOTED_BYTES = 200;
const NOTICE_BYTES = 1000;

export function encodeOkLine(value: number): Buffer {
  return Buffer.from(`A${value}\n`, 'latin1');
}

function asOneLine(message: string, bytes: number): string {
  return Buffer.from(printable(message))
    .toString('utf8', 0, bytes)
    .replace(/\ufffd$/, '');
}

/** The message is made one line and cut to `messageBytes`. */
export function encodeErrorLines(errno: number, message: string, messageBytes = STOCK_MESSAGE_BYTES): Buffer {
  return Buffer.from(`E${errno}\n${asOneLine(message, messageBytes)}\n`);
}

export function encodeNotice(text: string): Buffer {
  return Buffer.from(`${NOTICE_LETTER}${asOneLine(text, NOTICE_BYTES)}\n`);
}

/** The bytes to send, in order. A message is made one line and cut to `messageBytes`. */
export function encodeReply(reply: Reply, messageBytes = STOCK_MESSAGE_BYTES): Uint8Array[] {
  if (reply.kind === 'error') return [encodeErrorLines(reply.errno, reply.message, messageBytes)];
  const header = encodeOkLine(reply.value);
  return reply.data?.length ? [header, reply.data] : [header];
}

/** The peer sent text where a reply belongs. */
export class UnexpectedText extends TapeError {
  readonly text: string;

  constructor(line: string) {
    const text = printable(decodeName(Buffer.from(line.slice(0, QUOTED_BYTES), 'latin1')));
    super('ERR_PROTOCOL', `the server sent "${text}" where an rmt reply belongs; check that it is an rmt server`);
    this.text = text;
  }
}

const unexpected = (line: string): TapeError => new UnexpectedText(line);

/** The first line of a reply. */
interface Header {
  ok: boolean;
  number: number;
}

/** The client's half of the codec: push bytes in, pull replies out. */
export class ReplyDecoder {
  /** Set once the server's greeting has named the `heartbeat` capability. */
  skipsHeartbeats = false;
  /** Set once the server's greeting has named the `notice` capability. */
  onNotice: ((text: string) => void) | undefined;
  private readonly bytes = new ByteQueue();
  private header: Header | undefined;
  private blankLines = 0;
  private failure: Error | undefined;

  /** About how much memory the undecoded input takes. */
  get backlog(): number {
    return this.bytes.weight;
  }

  /** Data may be a view of `chunk`, so it must not change afterwards. */
  push(chunk: Buffer): void {
    if (!this.failure) this.bytes.push(chunk);
  }

  /**
   * Returns the next reply, or undefined until more input comes. Only the request shows whether data follows, so pass
   * `dataLimit` for a read or a status. Broken framing throws a TapeError, from this call and every later one.
   */
  next(dataLimit?: number): Reply | undefined {
    if (this.failure) throw this.failure;
    try {
      const reply = this.decode(dataLimit);
      if (reply) this.header = undefined;
      return reply;
    } catch (error) {
      this.failure = error as Error;
      throw error;
    }
  }

  private decode(dataLimit: number | undefined): Reply | undefined {
    this.header ??= this.takeHeader();
    if (!this.header) return undefined;
    const { ok, number } = this.header;
    if (!ok) {
      const line = this.bytes.line(MAX_NAME_BYTES, unexpected);
      return line === undefined
        ? undefined
        : { kind: 'error', errno: number, message: decodeName(Buffer.from(line, 'latin1')) };
    }
    if (dataLimit === undefined) return { kind: 'ok', value: number };
    if (number < 0 || number > dataLimit) {
      throw new TapeError(
        'ERR_PROTOCOL',
        `the server announced ${counted(number, 'byte')} where at most ${dataLimit} were asked for`,
      );
    }
    const data = this.bytes.payload(number);
    return data && { kind: 'ok', value: number, data };
  }

  /** Handles a heartbeat or a notice between replies, and returns whether the line was one. */
  private takeOutOfBand(line: string): boolean {
    if (line === HEARTBEAT_LINE) return this.skipsHeartbeats;
    if (!line.startsWith(NOTICE_LETTER) || !this.onNotice) return false;
    this.onNotice(printable(Buffer.from(line.slice(1), 'latin1').toString()));
    return true;
  }

  private takeHeader(): Header | undefined {
    for (;;) {
      const line = this.bytes.line(this.onNotice ? MAX_NAME_BYTES : QUOTED_BYTES, unexpected);
      if (line === undefined) return undefined;
      if (this.takeOutOfBand(line)) continue;
      // Banners often open with blank lines. The first words make the better quote.
      if (line.trim() === '' && this.blankLines < QUOTED_BYTES) {
        this.blankLines++;
        continue;
      }
      const number = Number(line.slice(1));
      if (!/^(?:A-?|[EF])\d+$/.test(line) || !Number.isSafeInteger(number)) throw unexpected(line);
      if (this.blankLines > 0) throw unexpected('\n');
      return { ok: line.startsWith('A'), number };
    }
  }
}
