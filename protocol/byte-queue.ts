import type { TapeError } from '../shared/system/errors.js';

const NEWLINE = 0x0a;
const NOTHING = Buffer.alloc(0);
const MAX_SPARE = 32;
const MAX_SPARE_BYTES = 8 * 2 ** 20;

function maxSparesOf(size: number): number {
  return Math.min(MAX_SPARE, Math.floor(MAX_SPARE_BYTES / size));
}

/** Received chunks, taken as bytes, lines and payloads. Each call returns undefined until its part is complete. */
export class ByteQueue {
  private chunks: Buffer[] = [];
  private taken = 0;
  private current: Buffer = NOTHING;
  private at = 0;
  private lineSoFar = '';
  private payloadSoFar: Buffer | undefined;
  private payloadFilled = 0;
  private waitingBytes = 0;
  /**
   * The payloads copied since the last `releaseChunks`. Not tracked before the first call, since an owner that never
   * releases them keeps its payloads.
   */
  private givenOut: Buffer[] | undefined;
  private spare: Buffer[] = [];

  /** A rough measure of the memory in use, including each chunk's bookkeeping. */
  get weight(): number {
    return this.waitingBytes + (this.chunks.length - this.taken) * 256;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.chunks.push(chunk);
    this.waitingBytes += chunk.length;
  }

  /** Call when no payload returned so far is in use any more. Reusing memory is cheaper than allocating it. */
  releaseChunks(): void {
    if (this.givenOut?.length === 0) return;
    const size = this.givenOut?.[0]?.length;
    const alike = [...(this.givenOut ?? []), ...this.spare].filter(({ length }) => length === size);
    this.spare = alike.slice(0, maxSparesOf(size ?? 0));
    this.givenOut = [];
  }

  byte(): number | undefined {
    if (!this.refill()) return undefined;
    const byte = this.current[this.at];
    this.at++;
    return byte;
  }

  /** Returns a line without its newline, a character to a byte. Throws `tooLong` as soon as it exceeds `limit`. */
  line(limit: number, tooLong: (start: string) => TapeError): string | undefined {
    while (this.refill()) {
      const { current, at } = this;
      const stop = Math.min(current.length, at + limit + 1 - this.lineSoFar.length);
      let end = at;
      while (end < stop && current[end] !== NEWLINE) end++;
      const line = this.lineSoFar + current.toString('latin1', at, end);
      if (line.length > limit) throw tooLong(line);
      const whole = end < stop;
      this.at = whole ? end + 1 : end;
      this.lineSoFar = whole ? '' : line;
      if (whole) return line;
    }
    return undefined;
  }

  /** Returns a view if the payload lies in one chunk, and otherwise a single copy. */
  payload(size: number): Buffer | undefined {
    if (size === 0) return NOTHING;
    while (this.refill()) {
      if (!this.payloadSoFar && this.current.length - this.at >= size) {
        const view = this.current.subarray(this.at, this.at + size);
        this.at += size;
        return view;
      }
      this.payloadSoFar ??= this.memoryForPayload(size);
      const payload = this.payloadSoFar;
      const copied = this.current.copy(payload, this.payloadFilled, this.at);
      this.at += copied;
      this.payloadFilled += copied;
      if (this.payloadFilled === size) {
        this.payloadSoFar = undefined;
        this.payloadFilled = 0;
        if (this.givenOut && this.givenOut.length < maxSparesOf(size)) this.givenOut.push(payload);
        return payload;
      }
    }
    return undefined;
  }

  private memoryForPayload(size: number): Buffer {
    const spare = this.spare[0]?.length === size ? this.spare.shift() : undefined;
    return spare ?? Buffer.allocUnsafe(size);
  }

  private refill(): boolean {
    if (this.at < this.current.length) return true;
    const next = this.chunks[this.taken];
    this.current = next ?? NOTHING;
    this.at = 0;
    if (!next) return false;
    this.waitingBytes -= next.length;
    this.chunks[this.taken] = NOTHING;
    this.taken++;
    if (this.taken * 2 >= this.chunks.length) {
      this.chunks = this.chunks.slice(this.taken);
      this.taken = 0;
    }
    return true;
  }
}
