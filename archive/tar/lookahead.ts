// How far GNU tar is sure to go in an archive, told from the records that have passed so far.
import {
  BLOCK,
  CHECKSUM,
  GNU_MAGIC,
  hasGoodChecksum,
  isZeroBlock,
  MAGIC,
  NAME,
  padded,
  readNumber,
  readText,
  SIZE,
  typeFlagOf,
} from './block.js';
import { decodePax, paxNumber } from './pax.js';
import { mapContinues } from './sparse.js';
import { FLAG } from './type-flags.js';

const END_BYTES = 2 * BLOCK;
const MAX_PAX_BYTES = 2048 * BLOCK;
const FILE_FLAGS: string[] = [FLAG.file, FLAG.oldFile, FLAG.contiguousFile];
const PAX_FLAGS: string[] = [FLAG.pax, FLAG.solarisPax, FLAG.paxGlobal];

/** What the next block to be looked at is. */
type Expecting =
  | { what: 'header' }
  | { what: 'pax records'; size: number; isGlobal: boolean; blocks: Buffer[] }
  | { what: 'sparse map'; dataBytes: number }
  /** The headers cannot be followed, or have ended. All that holds is that tar stops only behind a block of zeros. */
  | { what: 'anything' };

const HEADER: Expecting = { what: 'header' };
const ANYTHING: Expecting = { what: 'anything' };

/** For any other member that has a size, it depends on the command whether tar passes that many bytes. */
function hasPlainData(header: Buffer, flag: string): boolean {
  if (FILE_FLAGS.includes(flag)) return !readText(header, NAME).endsWith('/');
  return flag === FLAG.directoryWithListing;
}

function isGnuSparse(header: Buffer, flag: string): boolean {
  const [start, width] = MAGIC;
  return flag === FLAG.sparseFile && header.toString('latin1', start, start + width) === GNU_MAGIC;
}

export class Lookahead {
  /** Whether the first block is neither a header nor an end block, as in a compressed archive. */
  startsAsNoTar = false;
  private passed = 0;
  private nextBlockAt = 0;
  private expecting = HEADER;
  /** What a pax header has said of the next member's size. */
  private paxSize: number | undefined;
  private zerosAt = -Infinity;
  private lastRecordAt = 0;

  /** How many more bytes tar is sure to write, or to ask for. It may go further. */
  get sureBytes(): number {
    if (this.expecting !== ANYTHING) return this.nextBlockAt + END_BYTES - this.passed;
    // Behind a block of zeros, tar takes one more block and stops, whatever is in that one.
    const mayHaveEnded = this.zerosAt >= this.lastRecordAt - BLOCK;
    return mayHaveEnded ? 0 : 1;
  }

  /** Takes the next record, which is made of whole blocks. Nothing of it is kept. */
  pass(record: Buffer): void {
    this.lastRecordAt = this.passed;
    this.passed += record.length;
    while (this.nextBlockAt < this.passed) {
      const at = this.nextBlockAt - this.lastRecordAt;
      const mayMatter = this.expecting !== ANYTHING || record[at + CHECKSUM[0]] === 0;
      this.nextBlockAt += BLOCK;
      if (mayMatter) this.lookAt(record.subarray(at, at + BLOCK));
    }
  }

  private lookAt(block: Buffer): void {
    if (isZeroBlock(block)) this.zerosAt = this.nextBlockAt - BLOCK;
    else if (this.nextBlockAt === BLOCK) this.startsAsNoTar = !hasGoodChecksum(block);
    try {
      this.expecting = this.after(block);
    } catch {
      // A number or a pax record is damaged, and there is no telling what tar makes of it.
      this.expecting = ANYTHING;
    }
  }

  private after(block: Buffer): Expecting {
    const { expecting } = this;
    switch (expecting.what) {
      case 'header':
        return hasGoodChecksum(block) ? this.afterHeader(block) : ANYTHING;
      case 'pax records':
        return this.afterPaxBlock(block, expecting);
      case 'sparse map':
        return mapContinues(block, 'extension') ? expecting : this.afterData(expecting.dataBytes);
      case 'anything':
        return ANYTHING;
    }
  }

  private afterHeader(header: Buffer): Expecting {
    const flag = typeFlagOf(header);
    const statedSize = readNumber(header, SIZE, 'size');
    if (flag === FLAG.longName || flag === FLAG.longLink) return this.afterData(statedSize);
    if (PAX_FLAGS.includes(flag)) return this.afterPaxHeader(statedSize, flag === FLAG.paxGlobal);
    const size = this.paxSize ?? statedSize;
    this.paxSize = undefined;
    if (isGnuSparse(header, flag)) {
      return mapContinues(header, 'header') ? { what: 'sparse map', dataBytes: size } : this.afterData(size);
    }
    return size === 0 || hasPlainData(header, flag) ? this.afterData(size) : ANYTHING;
  }

  private afterPaxHeader(size: number, isGlobal: boolean): Expecting {
    if (size > MAX_PAX_BYTES || this.paxSize !== undefined) return ANYTHING;
    return size === 0 ? HEADER : { what: 'pax records', size, isGlobal, blocks: [] };
  }

  private afterPaxBlock(block: Buffer, pax: Extract<Expecting, { what: 'pax records' }>): Expecting {
    pax.blocks.push(Buffer.from(block));
    if (pax.blocks.length * BLOCK < pax.size) return pax;
    const records = decodePax(Buffer.concat(pax.blocks, pax.size));
    const size = records.findLast(([key]) => key === 'size')?.[1];
    if (size === undefined) return HEADER;
    this.paxSize = paxNumber(size, 'size');
    return pax.isGlobal ? ANYTHING : HEADER;
  }

  private afterData(bytes: number): Expecting {
    this.nextBlockAt += padded(bytes);
    return HEADER;
  }
}
