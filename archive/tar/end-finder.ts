// Finds where GNU tar takes an archive to end, from the records that have passed so far.
import {
  BLOCK,
  GNU_MAGIC,
  hasGoodChecksum,
  isZeroBlock,
  MAGIC,
  NAME,
  padded,
  readNumber,
  readText,
  readWholeText,
  SIZE,
  typeFlagOf,
} from './block.js';
import { decodePax, paxNumber } from './pax.js';
import { mapContinues } from './sparse.js';
import { FLAG, isExtensionFlag } from './type-flags.js';

const MAX_EXTENSION_BYTES = 2048 * BLOCK;
const FILE_FLAGS: string[] = [FLAG.file, FLAG.oldFile, FLAG.contiguousFile];
const SPARSE_SIZE_KEYS = ['GNU.sparse.size', 'GNU.sparse.realsize'];
const SPARSE_MAP_KEYS = ['GNU.sparse.map', 'GNU.sparse.offset', 'GNU.sparse.major'];

/** The content of a header that describes the next member. */
interface Extension {
  what: 'extension';
  flag: string;
  size: number;
  blocks: Buffer[];
}

/** What the next block to be looked at is. */
type Expecting =
  | { what: 'header' }
  | Extension
  | { what: 'sparse map'; dataBytes: number }
  /** It is not known where the next header is due, or the headers have ended. */
  | { what: 'anything' };

const HEADER: Expecting = { what: 'header' };
const ANYTHING: Expecting = { what: 'anything' };

/** For any other member that has a size, it depends on the command whether tar passes that many bytes. */
function hasPlainData(name: string, flag: string): boolean {
  if (FILE_FLAGS.includes(flag)) return !name.endsWith('/');
  return flag === FLAG.directoryWithListing;
}

function isGnuSparse(header: Buffer, flag: string): boolean {
  const [start, width] = MAGIC;
  return flag === FLAG.sparseFile && header.toString('latin1', start, start + width) === GNU_MAGIC;
}

export class EndFinder {
  /** Whether the first block is neither a header nor an end block, as in a compressed archive. */
  startsAsNoTar = false;
  /** Where a block of zeros stood in place of a header. Unknown if the headers could not be followed so far. */
  endAt: number | undefined;
  /** Whether every header so far has been followed for certain. */
  isOnTrack = true;
  /** With `guesses`: the blocks of zeros that tar may take for the end, from where the track was lost. */
  possibleEnds: number[] = [];
  private passed = 0;
  private nextBlockAt = 0;
  private expecting = HEADER;
  /** What extension headers have said of the next member. */
  private next: { name?: string; size?: number } = {};

  /** With `guesses`, a finder that has lost track goes on from the next block that looks like a header. */
  constructor(private guesses = false) {}

  /** The certain end, or else the first of the possible ones. */
  get firstEnd(): number | undefined {
    return this.endAt ?? this.possibleEnds[0];
  }

  /** Whether the bytes so far end inside a member's data. */
  get isInsideData(): boolean {
    return this.isOnTrack && this.nextBlockAt > this.passed;
  }

  loseTrack(): void {
    this.expecting = ANYTHING;
    this.isOnTrack = false;
  }

  /** Call if the bytes are known to be no plain archive. */
  stop(): void {
    this.loseTrack();
    this.guesses = false;
  }

  /** Call when tar has skipped these bytes with a seek. */
  skip(bytes: number): void {
    this.passed += bytes;
    if (bytes >= 0 && this.passed <= this.nextBlockAt) return;
    this.nextBlockAt = this.passed;
    this.loseTrack();
  }

  /** Takes the next record, which is made of whole blocks. Nothing of it is kept. */
  pass(record: Buffer): void {
    const start = this.passed;
    this.passed += record.length;
    while ((this.isOnTrack || this.guesses) && this.nextBlockAt < this.passed) {
      const at = this.nextBlockAt - start;
      this.nextBlockAt += BLOCK;
      this.lookAt(record.subarray(at, at + BLOCK));
    }
  }

  private lookAt(block: Buffer): void {
    if (this.nextBlockAt === BLOCK) this.startsAsNoTar = !isZeroBlock(block) && !hasGoodChecksum(block);
    try {
      this.expecting = this.after(block);
    } catch {
      // A number or a pax record is damaged, and tar's reaction is unpredictable.
      this.expecting = ANYTHING;
    }
    if (this.expecting !== ANYTHING) return;
    this.loseTrack();
    this.next = {};
  }

  private noteZeros(): void {
    const at = this.nextBlockAt - BLOCK;
    if (this.isOnTrack) {
      this.endAt = at;
      this.stop();
    } else {
      this.possibleEnds.push(at);
    }
  }

  private after(block: Buffer): Expecting {
    const { expecting } = this;
    switch (expecting.what) {
      case 'header':
      case 'anything':
        if (isZeroBlock(block)) this.noteZeros();
        return hasGoodChecksum(block) ? this.afterHeader(block) : ANYTHING;
      case 'extension':
        return this.afterExtensionBlock(block, expecting);
      case 'sparse map':
        return mapContinues(block, 'extension') ? expecting : this.afterData(expecting.dataBytes);
    }
  }

  private afterHeader(header: Buffer): Expecting {
    const flag = typeFlagOf(header);
    const statedSize = readNumber(header, SIZE, 'size');
    if (isExtensionFlag(flag)) return this.afterExtensionHeader(flag, statedSize);
    const { name = readText(header, NAME), size = statedSize } = this.next;
    this.next = {};
    if (isGnuSparse(header, flag)) {
      return mapContinues(header, 'header') ? { what: 'sparse map', dataBytes: size } : this.afterData(size);
    }
    if (size === 0 || hasPlainData(name, flag)) return this.afterData(size);
    this.isOnTrack = false;
    // A later volume starts with the rest of a member.
    return flag === FLAG.continuation ? this.afterData(size) : ANYTHING;
  }

  private afterExtensionHeader(flag: string, size: number): Expecting {
    if (flag === FLAG.longLink || size === 0) return this.afterData(size);
    // tar has rules of its own for which of two such headers counts.
    const isSecond = this.next.name !== undefined || this.next.size !== undefined;
    return size > MAX_EXTENSION_BYTES || isSecond ? ANYTHING : { what: 'extension', flag, size, blocks: [] };
  }

  private afterExtensionBlock(block: Buffer, extension: Extension): Expecting {
    const { flag, size, blocks } = extension;
    blocks.push(Buffer.from(block));
    if (blocks.length * BLOCK < size) return extension;
    const content = Buffer.concat(blocks, size);
    if (flag !== FLAG.longName) return this.afterPaxRecords(new Map(decodePax(content)), flag);
    this.next.name = readWholeText(content);
    return HEADER;
  }

  private afterPaxRecords(records: Map<string, Buffer>, flag: string): Expecting {
    const hasAny = (keys: string[]): boolean => keys.some((key) => records.has(key));
    // Without a map, tar takes the size of a sparse file for that of its data.
    if (hasAny(SPARSE_SIZE_KEYS) && !hasAny(SPARSE_MAP_KEYS)) return ANYTHING;
    if (flag === FLAG.paxGlobal) return hasAny(['path', 'size', ...SPARSE_SIZE_KEYS]) ? ANYTHING : HEADER;
    const size = records.get('size');
    if (size) this.next.size = paxNumber(size, 'size');
    this.next.name = (records.get('GNU.sparse.name') ?? records.get('path'))?.toString();
    return HEADER;
  }

  private afterData(bytes: number): Expecting {
    this.nextBlockAt += padded(bytes);
    return HEADER;
  }
}
