// Unlike the other decompressors, zstd and lz4 take the zeros that fill a tape's last record for damage.

const ZSTD_FRAME = 0xfd2fb528;
const LZ4_FRAME = 0x184d2204;
const LZ4_LEGACY = 0x184c2102;
/** The most that a legacy block's 8 MiB can grow to. A larger number in its size's place starts another frame. */
const MAX_LEGACY_BLOCK = 0x808090;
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
interface Step {
  skip: number;
  read: number;
  /** Whether the padding starts here if the number is 0. */
  mayBePadding?: boolean;
}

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

/** The form of `lz4 -l` has no end mark. Starts after its magic number, and returns that of the next frame. */
function* walkLegacyLz4(): Generator<Step, number, number> {
  let size = 0;
  while (size <= MAX_LEGACY_BLOCK) size = yield { skip: size, read: 4, mayBePadding: true };
  return size;
}

/** Ends at anything that is no frame. */
function* framing(): Generator<Step, void, number> {
  let skip = 0;
  for (;;) {
    const lowByte = yield { skip, read: 1, mayBePadding: true };
    const highBytes = yield { skip: 0, read: 3 };
    let magic = lowByte + 256 * highBytes;
    while (magic === LZ4_LEGACY) magic = yield* walkLegacyLz4();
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
  /** The start of a number that the last chunk has cut. It is kept back, since it may turn out to be padding. */
  private held: Buffer = Buffer.alloc(0);
  private inPadding = false;

  withoutPadding(given: Buffer): Buffer {
    if (this.inPadding) return given.subarray(0, 0);
    const chunk = this.held.length > 0 ? Buffer.concat([this.held, given]) : given;
    this.held = Buffer.alloc(0);
    for (let at = 0; this.step;) {
      const { read, mayBePadding = false } = this.step;
      const passed = Math.min(this.step.skip, chunk.length - at);
      this.step.skip -= passed;
      at += passed;
      if (at + read > chunk.length) {
        this.held = Buffer.from(chunk.subarray(at));
        return chunk.subarray(0, at);
      }
      const number = chunk.readUIntLE(at, read);
      this.inPadding = mayBePadding && number === 0;
      if (this.inPadding) return chunk.subarray(0, at);
      at += read;
      this.step = this.steps.next(number).value;
    }
    return chunk;
  }

  /** What was kept back and is no padding, so that the decompressor can tell that the stream is cut short. */
  rest(): Buffer {
    const isPadding = this.step?.mayBePadding && this.held.every((byte) => byte === 0);
    return isPadding ? Buffer.alloc(0) : this.held;
  }
}
