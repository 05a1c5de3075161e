// The bytes that a copy gets of an archive: all that follows its label, up to the end blocks behind its seal.
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { crc32 } from '../../shared/system/crc32.js';
import { TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { checkedBytesOf } from '../checking/archive-check.js';
import { placesText } from '../names/labels.js';
import { unitsOf } from '../tapes/checked-units.js';
import type { Choice } from '../tapes/instance-finder.js';
import { LenientReader, type Mended } from '../tapes/mending.js';

/** Yields whole blocks, and no empty buffer. Throws before its end if the bytes were not right. */
export type SourceBytes = AsyncGenerator<Buffer, undefined>;

const END_BLOCKS = 2 * BLOCK;

/** Cuts off the padding of the last record, since the copy adds its own. */
function withoutPadding(tail: Buffer): Buffer {
  let end = tail.length;
  while (end > 0 && isZeroBlock(tail.subarray(end - BLOCK, end))) end -= BLOCK;
  return end === 0 ? tail : tail.subarray(0, end + END_BLOCKS);
}

/** The quick way, for an instance without damage. Each volume's CRC covers every byte, so no header is parsed. */
export async function* intactBytes(
  { instance: { archive }, finder }: Choice,
  start: number,
  reporter: Reporter,
): SourceBytes {
  const { end = 0, record = 0 } = archive.volumes.at(-1)?.layout ?? {};
  // The seal is held back until all has proved right.
  const tailAt = end - Math.max(record, MIB) - 2 * END_BLOCKS;
  const tail: Buffer[] = [];
  let reached = 0;
  for (const volume of archive.volumes) {
    const chunks = checkedBytesOf(finder, archive, volume, reporter);
    try {
      let next = await chunks.next();
      for (; !next.done; next = await chunks.next()) {
        const bytes = reached < start ? next.value.subarray(start - reached) : next.value;
        reached += next.value.length;
        if (reached > tailAt) tail.push(bytes);
        else if (bytes.length > 0) yield bytes;
      }
      if (!next.value) throw new TapeError('ERR_HURT', `it is damaged on ${finder.noteDamage(archive, [volume])}`);
    } finally {
      await chunks.return(false);
    }
  }
  yield withoutPadding(Buffer.concat(tail));
}

/** The way for an instance that `mend` has gone through. Padding is made anew, since no checksum covers it. */
export async function* mendedBytes(
  base: Choice,
  { patches, crc }: Mended,
  start: number,
  reporter: Reporter,
): SourceBytes {
  const { instance, finder } = base;
  const reader = new LenientReader(base, reporter, patches);
  const patched = new Set(patches.all.map((patch) => patch.start));
  const blocks = new BlockJoiner();
  let reached = start;
  let found = 0;
  try {
    for (const unit of unitsOf(instance, finder.catalog, start)) {
      blocks.add(Buffer.alloc(unit.start - reached));
      for await (const bytes of reader.read(unit.start, unit.end)) {
        if (!patched.has(unit.start)) found = crc32(bytes, found);
        if (blocks.add(bytes)) yield blocks.take();
      }
      reached = unit.end;
    }
  } finally {
    await reader.stored.stop();
  }
  if (found !== crc) {
    const places = placesText(instance.archive.volumes);
    throw new TapeError('ERR_UNSTEADY', `${places} reads differently each time; clean the drive, and try again`);
  }
  blocks.add(Buffer.alloc(END_BLOCKS));
  yield blocks.take();
}

/** Gathers small pieces into chunks of whole blocks. */
class BlockJoiner {
  private pieces: Buffer[] = [];
  private bytes = 0;

  /** Returns whether enough has come to be worth taking. */
  add(piece: Buffer): boolean {
    this.pieces.push(piece);
    this.bytes += piece.length;
    return this.bytes >= MIB;
  }

  take(): Buffer {
    const all = Buffer.concat(this.pieces);
    this.bytes = all.length % BLOCK;
    this.pieces = [all.subarray(all.length - this.bytes)];
    return all.subarray(0, all.length - this.bytes);
  }
}
