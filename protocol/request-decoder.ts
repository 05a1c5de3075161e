import { TapeError } from '../shared/system/errors.js';
import { ByteQueue } from './byte-queue.js';
import { EXTENDED_REQUESTS, STOCK_REQUESTS, type InvalidRequest, type RequestSyntax } from './request-syntax.js';
import { MAX_NAME_BYTES, type Request } from './requests.js';

const lineTooLong = (): TapeError =>
  new TapeError('ENAMETOOLONG', `a request line has at most ${MAX_NAME_BYTES} bytes`);

/** The server's half of the codec: push bytes in, pull requests out. */
export class RequestDecoder {
  private readonly bytes = new ByteQueue();
  private known = STOCK_REQUESTS;
  /** The request whose letter has come, and its lines so far. */
  private syntax: RequestSyntax | undefined;
  private lines: string[] = [];
  private newlineAllowed = false;
  private failure: Error | undefined;

  /** About how much memory the undecoded input takes. Stop reading when it is more than you can spare. */
  get backlog(): number {
    return this.bytes.weight;
  }

  /** Whether the input so far ends inside a request. */
  get midRequest(): boolean {
    return this.syntax !== undefined;
  }

  /** Records may be views of `chunk`, so it must not change afterwards. */
  push(chunk: Buffer): void {
    if (!this.failure) this.bytes.push(chunk);
  }

  /** Call when no record returned so far is in use any more, so that its memory may be reused. */
  releaseChunks(): void {
    this.bytes.releaseChunks();
  }

  /**
   * Returns the next request, or undefined until more input comes. Broken framing throws a TapeError, from this call
   * and every later one.
   */
  next(): Request | InvalidRequest | undefined {
    if (this.failure) throw this.failure;
    try {
      const request = this.decode();
      if (!request) return undefined;
      this.newlineAllowed = request.kind === 'status';
      this.syntax = undefined;
      this.lines = [];
      if (request.kind === 'probe') this.known = EXTENDED_REQUESTS;
      return request;
    } catch (error) {
      this.failure = error as Error;
      throw error;
    }
  }

  private decode(): Request | InvalidRequest | undefined {
    this.syntax ??= this.takeLetter();
    const { syntax, lines } = this;
    if (!syntax) return undefined;
    while (lines.length < syntax.lines) {
      const line = this.bytes.line(MAX_NAME_BYTES, lineTooLong);
      if (line === undefined) return undefined;
      lines.push(line);
    }
    return syntax.parse(lines[0] ?? '', lines[1] ?? '', this.bytes);
  }

  private takeLetter(): RequestSyntax | undefined {
    let byte = this.bytes.byte();
    if (byte === 0x0a && this.newlineAllowed) {
      this.newlineAllowed = false;
      byte = this.bytes.byte();
    }
    if (byte === undefined) return undefined;
    const syntax = this.known[String.fromCharCode(byte)];
    if (syntax) return syntax;
    throw new TapeError('EINVAL', `byte 0x${byte.toString(16).padStart(2, '0')} starts no rmt request`);
  }
}
