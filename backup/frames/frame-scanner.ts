// Reads an inner archive from start to end without the catalog, and makes its table again.
import { BLOCK, isGoodHeader, isZeroBlock, padded } from '../../archive/tar/block.js';
import { inputFrom, type ByteInput } from '../../archive/tar/bytes.js';
import { hasCode } from '../../shared/system/errors.js';
import { ageHeaderIn, CHUNK_BYTES, MAC_BYTES, NO_CIPHER, type ChunkCipher } from '../keys/chunk-cipher.js';
import type { Keyring } from '../keys/keyring.js';
import type { Framing } from '../records/run.js';
import { chunksOf, type FrameTableWriter } from './frame-table.js';
import { decodeBody, decodeMarker, FRAME_BYTES, MARKER_BYTES, MARKER_START, type Marker } from './frame.js';
import {
  decodeSegmentHeader,
  readCheckedSegment,
  SEGMENT_BYTES,
  SEGMENT_STRIDE,
  segmentKindOf,
  TRAILER_BYTES,
  type SegmentKind,
} from './segments.js';

interface FrameScannerOptions {
  label: string;
  keyring: Keyring;
  table?: FrameTableWriter | undefined;
  /** The catalog's age header, if it has one. Only an archive with that header is the run's own. */
  ageHeader?: string | undefined;
}

/** The end blocks and the whole seal. */
const END_BYTES = TRAILER_BYTES + BLOCK;

/** Returns what the segments at `offset` are, without taking anything. The second one stands in for a damaged first. */
export async function segmentKindAt(input: ByteInput, offset: number): Promise<SegmentKind | undefined> {
  const first = (await input.peek(offset + BLOCK)).subarray(offset);
  const kind = segmentKindOf(first);
  if (kind || isGoodHeader(first)) return kind;
  return segmentKindOf((await input.peek(offset + SEGMENT_STRIDE + BLOCK)).subarray(offset + SEGMENT_STRIDE));
}

/** Yields the data of the segments. A damaged header is passed over, since all segments but the last are alike. */
async function* joinSegments(outer: ByteInput): AsyncGenerator<Buffer, undefined> {
  for (let size = SEGMENT_BYTES; size === SEGMENT_BYTES;) {
    const next = await outer.peek(END_BYTES);
    const header = next.subarray(0, BLOCK);
    if (header.length < BLOCK || (isZeroBlock(header) && next.includes('comment=tapewire seal'))) return;
    size = decodeSegmentHeader(header)?.size ?? SEGMENT_BYTES;
    yield (await outer.exactly(BLOCK + padded(size))).subarray(BLOCK, BLOCK + size);
  }
  // The seal may lie on a volume of its own, which belongs to the archive too.
  await outer.peek(END_BYTES);
}

export class FrameScanner {
  hasMetDamage = false;
  /** Whether the age header is damaged, which costs the whole archive. */
  hasLostHeader = false;
  /** What the catalog needs besides the table. Complete once all has been read. */
  readonly framing: Omit<Framing, 'table'> = { innerBytes: 0 };
  private readonly badChunks = new Set<number>();

  /** `outer` must be at the archive's label, and have zeros for what cannot be read. */
  constructor(
    private readonly outer: ByteInput,
    private readonly kind: SegmentKind,
    private readonly options: FrameScannerOptions,
  ) {}

  /** Yields the inner archive, with zeros for each damaged frame. Throws `ERR_KEY` if no key opens it. */
  async *read(): AsyncGenerator<Buffer, undefined> {
    await this.outer.exactly(BLOCK);
    const cipher = this.kind === 'encrypted' ? await this.findCipher() : NO_CIPHER;
    if (!cipher) {
      this.hasMetDamage = true;
      this.hasLostHeader = true;
      return;
    }
    const row = inputFrom(this.readChunks(cipher));
    for (let marker = await this.findMarker(row); marker; marker = await this.findMarker(row)) {
      const content = await this.readFrame(row, marker);
      if (!content) continue;
      for (; this.framing.innerBytes < marker.number * FRAME_BYTES; this.framing.innerBytes += FRAME_BYTES) {
        yield Buffer.alloc(FRAME_BYTES);
      }
      this.framing.innerBytes += marker.plainBytes;
      yield* content;
    }
  }

  /** Returns undefined if the age header is damaged. */
  private async findCipher(): Promise<ChunkCipher | undefined> {
    const { keyring, ageHeader } = this.options;
    const start = await this.outer.peek(SEGMENT_STRIDE + TRAILER_BYTES);
    const header = ageHeader ? Buffer.from(ageHeader, 'base64') : ageHeaderIn(start.subarray(BLOCK));
    await keyring.load();
    if (!header) return undefined;
    try {
      const cipher = await keyring.cipherFor(header);
      this.framing.ageHeader = header.toString('base64');
      return cipher;
    } catch (error) {
      if (!hasCode(error, 'ERR_KEY', 'ERR_HURT')) throw error;
      // A damaged header seems to be for another key. The checksum of its segment tells the two apart.
      const isIntact = ageHeader ?? (await readCheckedSegment(inputFrom([start].values())));
      if (isIntact && hasCode(error, 'ERR_KEY')) throw error;
      return undefined;
    }
  }

  /** Yields the row of frames, with zeros for each chunk that is not authentic. */
  private async *readChunks(cipher: ChunkCipher): AsyncGenerator<Buffer, undefined> {
    const input = inputFrom(joinSegments(this.outer));
    const macBytes = cipher === NO_CIPHER ? 0 : MAC_BYTES;
    await input.exactly(cipher.header.length);
    for (let number = 0, isLast = false; !isLast; number++) {
      const stored = await input.exactly(CHUNK_BYTES + macBytes);
      isLast = (await input.peek(1)).length === 0;
      const plain = cipher.decrypt(number, isLast, [stored]);
      if (plain) this.options.table?.addChunk(number, [stored]);
      else this.badChunks.add(number);
      if (plain && isLast) this.framing.rowBytes = number * CHUNK_BYTES + stored.length - macBytes;
      yield* plain ?? [Buffer.alloc(CHUNK_BYTES)];
    }
  }

  /** Moves to the next marker, past any damage. Returns undefined at the end. */
  private async findMarker(row: ByteInput): Promise<Marker | undefined> {
    for (let bytes = await row.peek(MARKER_BYTES); bytes.length > 0; bytes = await row.peek(MARKER_BYTES)) {
      const marker = decodeMarker(bytes, { label: this.options.label, start: row.offset });
      if (marker) return marker;
      this.hasMetDamage = true;
      const next = row.peekBuffered(Infinity).indexOf(MARKER_START, 1);
      row.takeBuffered(next > 0 ? next : Math.max(1, row.buffered - MARKER_START.length));
    }
    return undefined;
  }

  private async readFrame(row: ByteInput, marker: Marker): Promise<Buffer[] | undefined> {
    const start = row.offset;
    const length = MARKER_BYTES + marker.bodyBytes;
    const bytes = await row.exactly(length);
    const isWhole = bytes.length === length && !chunksOf(start, length).some((chunk) => this.badChunks.has(chunk));
    const content = isWhole ? await decodeBody(marker, [bytes.subarray(MARKER_BYTES)]) : undefined;
    if (content) this.options.table?.addFrame(marker.number, start, length);
    else this.hasMetDamage = true;
    return content;
  }
}
