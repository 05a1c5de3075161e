import { crc32 } from 'node:zlib';
import type { Continuation } from '../tar/volume-header.js';
import type { DataSpan } from '../tar/writer.js';

/** Between members the continuation is empty. It exists only to carry the stamp. */
const NO_MEMBER: Continuation = { name: '.', left: 0, offset: 0 };

/** How far the confirmed bytes reach into an archive, which is what the next volume's header has to say. */
export class StreamPosition {
  /** CRC-32 of the confirmed bytes, without volume headers. */
  crc = 0;
  confirmed = 0;
  /** The members whose data is not yet all confirmed. */
  private spans: DataSpan[] = [];

  noteSpan(span: DataSpan): void {
    this.spans.push(span);
  }

  advance(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.confirmed += bytes.length;
    this.crc = crc32(bytes, this.crc);
  }

  forgetPassedSpans(): void {
    const firstNeeded = this.spans.findIndex(({ start, length }) => start + length > this.confirmed);
    if (firstNeeded !== 0) this.spans = firstNeeded < 0 ? [] : this.spans.slice(firstNeeded);
  }

  continuation(): Continuation {
    const { confirmed } = this;
    const span = this.spans.find(({ start, length }) => start <= confirmed && confirmed < start + length);
    if (!span) return NO_MEMBER;
    // Until it has read a sparse file's first block, GNU tar takes none of the file to have passed.
    const nonePassed = confirmed <= span.start + span.mapLength;
    const left = nonePassed ? span.size : span.start + span.length - confirmed;
    return { name: span.name, left, offset: span.size - left };
  }
}
