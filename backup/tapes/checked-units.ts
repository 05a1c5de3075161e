// A unit is a part of an archive on the tape that can be checked alone and without a key: a member, or a segment.
import { BLOCK, isZeroBlock, padded } from '../../archive/tar/block.js';
import type { ByteInput } from '../../archive/tar/bytes.js';
import { kindOfSum, startMemberHash } from '../../archive/tar/member-hash.js';
import { offsetOfTag, tagIn } from '../../archive/tar/member-sums.js';
import { TarReader } from '../../archive/tar/reader.js';
import { sealLengthAt } from '../../archive/tar/seal.js';
import { hasCode } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { ChunkLayout, FrameTable, outerOffsetOf, type Range } from '../frames/frame-table.js';
import { FRAME_BYTES } from '../frames/frame.js';
import { readCheckedSegment, SEGMENT_STRIDE, TRAILER_BYTES } from '../frames/segments.js';
import { CHUNK_BYTES } from '../keys/chunk-cipher.js';
import { isPlaced, type PlacedEntry } from '../records/entries.js';
import type { Framing, Part } from '../records/run.js';

export interface Unit extends Range {
  /** Where the bytes end that the check needs. A segment's checksum lies in the header behind it. */
  reach: number;
  isRight(bytes: ByteInput): Promise<boolean>;
}

/** The end blocks, and the seal. */
const END_BYTES = 4 * BLOCK;

async function hasSum(bytes: ByteInput, { sum }: PlacedEntry): Promise<boolean> {
  let isDamaged = false;
  const reader = new TarReader(bytes, {
    onDamage: () => {
      isDamaged = true;
    },
  });
  try {
    const member = await reader.next();
    if (!member || isDamaged) return false;
    const hash = startMemberHash(kindOfSum(sum), member, reader.headers);
    reader.data.onData = (data) => hash.update(data);
    while (reader.data.left > 0) await reader.data.read();
    return hash.finish().sum === sum;
  } catch (error) {
    if (hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) return false;
    throw error;
  }
}

function memberUnit(entry: PlacedEntry): Unit {
  const end = entry.offset + entry.length;
  return { start: entry.offset, end, reach: end, isRight: (bytes) => hasSum(bytes, entry) };
}

/** A sound segment from another place must not pass. */
async function isSegmentAt(start: number, bytes: ByteInput): Promise<boolean> {
  const tag = tagIn(await bytes.peek(BLOCK));
  return tag !== undefined && offsetOfTag(tag, start) === start && (await readCheckedSegment(bytes)) !== undefined;
}

/** Yields the segments that touch the range. `last` is where the last segment ends. */
function* segmentUnits(range: Range, last: number): Generator<Unit> {
  const first = range.start - ((range.start - BLOCK) % SEGMENT_STRIDE);
  for (let start = first; start < Math.min(range.end, last); start += SEGMENT_STRIDE) {
    const end = Math.min(start + SEGMENT_STRIDE, last);
    yield {
      start,
      end,
      reach: end + (end === last ? TRAILER_BYTES : BLOCK),
      isRight: (bytes) => isSegmentAt(start, bytes),
    };
  }
}

function endUnit(start: number): Unit {
  const isRight = async (bytes: ByteInput): Promise<boolean> =>
    isZeroBlock(await bytes.exactly(BLOCK)) &&
    isZeroBlock(await bytes.exactly(BLOCK)) &&
    (await sealLengthAt(bytes)) > 0;
  return { start, end: start + END_BYTES, reach: start + END_BYTES, isRight };
}

function endOfFrames(framing: Framing): number {
  const lastChunk = Math.ceil((framing.rowBytes ?? Number.MAX_SAFE_INTEGER / 2) / CHUNK_BYTES) - 1;
  return padded(outerOffsetOf(new ChunkLayout(framing).rangeOf(lastChunk).end - 1) + 1);
}

const endOfStream = ({ offset, length }: PlacedEntry): number => offset + length - TRAILER_BYTES;

/** Yields the units that a restore of the entry reads. */
export function* unitsOfEntry(part: Part, entry: PlacedEntry, catalog: Catalog): Generator<Unit> {
  const { framing, stream } = part.archive;
  if (framing) {
    const table = new FrameTable(catalog.fileOf(part, 'frames'), framing.table);
    const [first, last] = [entry.offset, entry.offset + entry.length - 1].map((offset) => {
      const line = table.find(Math.floor(offset / FRAME_BYTES));
      return line && new ChunkLayout(framing).outerRangeOf(line);
    });
    if (first && last) yield* segmentUnits({ start: first.start, end: last.end }, endOfFrames(framing));
  } else if (stream === undefined) {
    yield memberUnit(entry);
  } else {
    yield* segmentUnits({ start: entry.offset, end: Infinity }, endOfStream(entry));
    yield endUnit(endOfStream(entry));
  }
}

/** Yields all of an archive from the end of its label, at `start`, apart from padding. Its index must be whole. */
export function* unitsOf(part: Part, catalog: Catalog, start: number): Generator<Unit> {
  const { framing, stream } = part.archive;
  let end = framing ? endOfFrames(framing) : start;
  if (framing) yield* segmentUnits({ start, end }, end);
  for (const entry of framing ? [] : catalog.entriesOf(part)) {
    if (!isPlaced(entry)) continue;
    yield* unitsOfEntry(part, entry, catalog);
    end = padded(entry.offset + entry.length);
  }
  if (framing || stream === undefined) yield endUnit(end);
}
