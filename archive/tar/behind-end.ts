// A zeroed sector looks like an archive's end blocks, so only what lies behind them can tell the two apart.
import { MIB } from '../../shared/text/sizes.js';
import { BLOCK, isGoodHeader, isZeroBlock } from './block.js';
import type { ByteInput } from './bytes.js';
import { sealLengthAt } from './seal.js';

/** A `volume` is one of a set, and may end in the middle of a member. On a `disk`, old contents follow the archive. */
export type Container = 'archive' | 'volume' | 'disk';

export interface TrailingData {
  /** `bytes` are not part of an archive, such as a signature. `zeros` are more than fill a volume's record. */
  what: 'members' | 'bytes' | 'seal' | 'zeros';
  /** The offset of the data, counted from the end of the end blocks. */
  at: number;
}

export const ZEROED_VOLUME =
  'the volume ends in more zeros than fill a record, so members were zeroed and later volumes not read; ' +
  'if the set was written with a larger -b, give that';

/** A disk may have terabytes behind the archive, and /dev/zero has no end. */
const MAX_DISK_BYTES = 64 * MIB;
const END_BLOCKS = 2;
const ZEROS = Buffer.alloc(512 * BLOCK);

function isAllZeros(bytes: Buffer): boolean {
  return bytes.equals(ZEROS.subarray(0, bytes.length));
}

/** Whole blocks, or the last bytes of the input. */
async function takeBlocks(input: ByteInput): Promise<Buffer> {
  await input.peek(BLOCK);
  const whole = input.buffered - (input.buffered % BLOCK);
  return input.takeBuffered(Math.min(whole || BLOCK, ZEROS.length));
}

class Search {
  dataAt: number | undefined;
  hasMembers = false;
  private zeroBlocksInARow = 0;

  constructor(private readonly container: Container) {}

  /** Whether data has been seen, and then what may be an archive's own end blocks. */
  get isBehindEndBlocks(): boolean {
    return this.dataAt !== undefined && this.zeroBlocksInARow >= END_BLOCKS;
  }

  pass(bytes: Buffer, offset: number): void {
    if (this.dataAt === undefined) {
      if (isAllZeros(bytes)) return;
      this.dataAt = offset + bytes.findIndex((byte) => byte !== 0);
    }
    const first = Math.max(0, Math.floor((this.dataAt - offset) / BLOCK) * BLOCK);
    for (let at = first; at < bytes.length && !this.hasMembers; at += BLOCK) {
      const block = bytes.subarray(at, at + BLOCK);
      const isZero = isZeroBlock(block);
      this.zeroBlocksInARow = isZero ? this.zeroBlocksInARow + 1 : 0;
      // A disk's old contents have zeros here and there, so only its last zeros count.
      this.hasMembers = isZero ? this.isBehindEndBlocks && this.container !== 'disk' : isGoodHeader(block);
    }
  }
}

/**
 * `input` starts behind the end blocks. Returns undefined if it has only the zeros that fill a record. In a volume, a
 * whole record of zeros is a finding, since zeroed members would hide the later volumes too.
 */
export async function searchBehindEnd(
  input: ByteInput,
  container: Container,
  recordSize = Infinity,
): Promise<TrailingData | undefined> {
  const seal = input.takeBuffered(await sealLengthAt(input));
  const search = new Search(container);
  const limit = container === 'disk' ? MAX_DISK_BYTES : Infinity;
  while (!search.hasMembers && input.offset < limit) {
    const bytes = await takeBlocks(input);
    if (bytes.length === 0) break;
    search.pass(bytes, input.offset - bytes.length);
  }
  if (search.dataAt === undefined) {
    if (seal.length > 0) return { what: 'seal', at: 0 };
    return container === 'volume' && input.offset >= recordSize ? { what: 'zeros', at: 0 } : undefined;
  }
  const mayGoOn = container === 'volume' && input.offset % BLOCK === 0;
  return { what: search.hasMembers || search.isBehindEndBlocks || mayGoOn ? 'members' : 'bytes', at: search.dataAt };
}
