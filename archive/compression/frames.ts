// Unlike the other decompressors, zstd and lz4 take the zeros that fill a tape's last record for damage.

const ZSTD_FRAME = 0xfd2fb528;
const LZ4_FRAME = 0x184d2204;
const SKIPPABLE = 0x184d2a50;
const SKIPPABLE_HEAD = 8;

/** Padding that both pass over: `gap` bytes, and one more record if that is too few for a frame. */
export function skippableFrame(gap: number, recordSize: number): Buffer {
  const frame = Buffer.alloc(gap < SKIPPABLE_HEAD ? gap + recordSize : gap);
  frame.writeUInt32LE(SKIPPABLE);
  frame.writeUInt32LE(frame.length - SKIPPABLE_HEAD, 4);
  return frame;
}

/** Asks for the next bytes as a little-endian number, after passing `skip` others. */
type Step = { skip: number; read: number; startsFrame?: boolean };

/** Parses part of the stream, and returns the number of bytes that are still to be skipped. */
type Walk = Generator<Step, number, number>;

const RUN_LENGTH_BLOCK = 1;
const CHECKSUM_BYTES = 4;

/** The optional fields that follow a frame's descriptor: its window, its dictionary and its content's size. */
function headerBytesAfter(descriptor: number): number {
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const dictionaryCode = descriptor & 3;
  const sizeCode = descriptor >> 6;
  const windowBytes = isSingleSegment ? 0 : 1;
  const dictionaryBytes = dictionaryCode === 3 ? 4 : dictionaryCode;
  const sizeBytes = sizeCode === 0 ? Number(isSingleSegment) : 2 ** sizeCode;
  return windowBytes + dictionaryBytes + sizeBytes;
}

/** Starts after a frame's magic number. */
function* walkZstdFrame(): Walk {
  const descriptor = yield { skip: 0, read: 1 };
  const hasChecksum = (descriptor & 4) !== 0;
  let skip = headerBytesAfter(descriptor);
  for (;;) {
    const blockHeader = yield { skip, read: 3 };
    const isLast = (blockHeader & 1) !== 0;
    const type = (blockHeader >> 1) & 3;
    skip = type === RUN_LENGTH_BLOCK ? 1 : blockHeader >> 3;
    if (isLast) return hasChecksum ? skip + CHECKSUM_BYTES : skip;
  }
}

/** Starts after a frame's magic number. */
function* walkLz4Frame(): Walk {
  const flags = yield { skip: 0, read: 1 };
  const bytesIf = (flag: number, bytes: number): number => (flags & flag ? bytes : 0);
  // The header goes on with the size of blocks, the content's size, a dictionary and its own checksum.
  let skip = 1 + bytesIf(0x08, 8) + bytesIf(0x01, 4) + 1;
  for (;;) {
    const blockHeader = yield { skip, read: 4 };
    if (blockHeader === 0) return bytesIf(0x04, CHECKSUM_BYTES);
    skip = (blockHeader & 0x7fffffff) + bytesIf(0x10, CHECKSUM_BYTES);
  }
}

/** Ends at anything that is no frame. */
function* framing(): Generator<Step, void, number> {
  let skip = 0;
  for (;;) {
    const lowByte = yield { skip, read: 1, startsFrame: true };
    const highBytes = yield { skip: 0, read: 3 };
    const magic = lowByte + 256 * highBytes;
    if (magic === ZSTD_FRAME) skip = yield* walkZstdFrame();
    else if (magic === LZ4_FRAME) skip = yield* walkLz4Frame();
    else if (magic - (magic % 16) === SKIPPABLE) skip = yield { skip: 0, read: 4 };
    else return;
  }
}

/** Follows the framing of a zstd stream (RFC 8878) or an lz4 stream, to find where its padding starts. */
export class Frames {
  private readonly steps = framing();
  private step = this.steps.next(0).value;
  private bytes: number[] = [];
  private inPadding = false;

  withoutPadding(chunk: Buffer): Buffer {
    for (let at = 0; this.step;) {
      const passed = Math.min(this.step.skip, chunk.length - at);
      this.step.skip -= passed;
      at += passed;
      if (at === chunk.length) break;
      this.inPadding ||= this.step.startsFrame === true && chunk[at] === 0;
      if (this.inPadding) return chunk.subarray(0, at);
      this.bytes.push(chunk.readUInt8(at));
      at++;
      if (this.bytes.length < this.step.read) continue;
      this.step = this.steps.next(Buffer.from(this.bytes).readUIntLE(0, this.step.read)).value;
      this.bytes = [];
    }
    return chunk;
  }
}
