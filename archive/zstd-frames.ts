// Unlike the other decompressors, zstd takes the zeros that fill a tape's last record for damage.

const FRAME = 0xfd2fb528;
const SKIPPABLE = 0x184d2a50;
const SKIPPABLE_HEAD = 8;

/** Padding that zstd passes over: `gap` bytes, and one more record if that is too few for a frame. */
export function skippableFrame(gap: number, recordSize: number): Buffer {
  const frame = Buffer.alloc(gap < SKIPPABLE_HEAD ? gap + recordSize : gap);
  frame.writeUInt32LE(SKIPPABLE);
  frame.writeUInt32LE(frame.length - SKIPPABLE_HEAD, 4);
  return frame;
}

/** Asks for the next bytes as a little-endian number, after passing `skip` others. */
type Step = { skip: number; read: number; startsFrame?: boolean };

function* framing(): Generator<Step, void, number> {
  for (let skip = 0; ;) {
    const magic = (yield { skip, read: 1, startsFrame: true }) + 256 * (yield { skip: 0, read: 3 });
    if (magic - (magic % 16) === SKIPPABLE) skip = yield { skip: 0, read: 4 };
    else if (magic !== FRAME) return;
    else {
      const descriptor = yield { skip: 0, read: 1 };
      const singleSegment = (descriptor >> 5) & 1;
      skip = 1 - singleSegment + [0, 1, 2, 4][descriptor & 3]! + [singleSegment, 2, 4, 8][descriptor >> 6]!;
      for (let block = 0; !(block & 1); skip = ((block >> 1) & 3) === 1 ? 1 : block >> 3)
        block = yield { skip, read: 3 };
      if (descriptor & 4) skip += 4;
    }
  }
}

/** Follows the framing of a zstd stream (RFC 8878), to find where its padding starts. */
export class ZstdFrames {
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
      if (this.bytes.push(chunk[at++]!) < this.step.read) continue;
      this.step = this.steps.next(Buffer.from(this.bytes).readUIntLE(0, this.step.read)).value;
      this.bytes = [];
    }
    return chunk;
  }
}
