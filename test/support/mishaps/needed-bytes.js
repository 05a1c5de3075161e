// Which bytes of an archive a file needs: damage to them must cost the file, and damage to others must not. The sizes
// are the format's own, and are not imported, so that a mistake in the product's sums is not repeated here.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';

const BLOCK = 512;
const FRAME = 512 * 1024;
const CHUNK = 64 * 1024;
const MAC = 16;
const STRIDE = 64 * 1024;
const SEGMENT = STRIDE - BLOCK;

/** Leaves out the segments' headers. After an unreadable record, though, a reader finds its place only at one. */
function rangesInSegments(start, end) {
  const ranges = [];
  for (let segment = Math.floor(start / SEGMENT); segment * SEGMENT < end; segment++) {
    const header = BLOCK + segment * STRIDE;
    const from = Math.max(start - segment * SEGMENT, 0);
    const to = Math.min(end - segment * SEGMENT, SEGMENT);
    ranges.push({ readFrom: header, offset: header + BLOCK + from, length: to - from });
  }
  return ranges;
}

/** A file needs the whole of each frame that it touches, and a frame the whole of each chunk. */
function needsInFrames({ ageHeader, rowBytes }, tablePath) {
  const lines = String(gunzipSync(readFileSync(tablePath)))
    .trim()
    .split('\n');
  const headerBytes = Buffer.from(ageHeader, 'base64').length;
  const startOf = (chunk) => headerBytes + chunk * MAC + Math.min(chunk * CHUNK, rowBytes);
  const frames = lines.map((line) => {
    const [, start, length] = JSON.parse(line);
    return rangesInSegments(startOf(Math.floor(start / CHUNK)), startOf(Math.ceil((start + length) / CHUNK)));
  });
  return ({ offset, length }) => frames.slice(Math.floor(offset / FRAME), Math.ceil((offset + length) / FRAME)).flat();
}

/** A stream in clear needs its segments, the first end block, and the marker and the sum in the seal's tag. */
function needsOfStream({ offset, length, size }) {
  const seal = offset + length - BLOCK;
  return [
    { offset, length: size + Math.ceil(size / SEGMENT) * BLOCK },
    { offset: seal - 2 * BLOCK, length: BLOCK },
    { offset: seal + 500, length: 1, readFrom: offset },
    { offset: seal + 505, length: 7 },
  ];
}

/** Returns a function from an entry of the part's index to the ranges that it needs. */
export function needsOf(catalog, part) {
  const { framing, stream } = part.archive;
  if (framing) return needsInFrames(framing, catalog.fileOf(part, 'frames'));
  return stream ? needsOfStream : (entry) => [entry];
}
