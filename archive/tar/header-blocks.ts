import { TapeError } from '../../shared/system/errors.js';
import { badHeader, BLOCK, isGoodHeader, isZeroBlock, MAX_METADATA_BYTES, NAME, padded, typeFlagOf } from './block.js';
import type { ByteInput } from './bytes.js';
import { formatOf, type decodeHeader } from './decode-header.js';
import { identifyForeign, type ForeignPlace } from './foreign.js';
import type { Flaw } from './pax-flaws.js';
import { FLAG } from './type-flags.js';

export interface ReaderOptions {
  /** Reads on after end blocks. */
  ignoreZeros?: boolean | undefined;
  /** Takes the place of the usual decoding. */
  decodeHeader?: typeof decodeHeader | undefined;
  /** Asked only for the advice on what turns out to be no tar archive. */
  place?: () => ForeignPlace;
  /** Called for each place where members may be missing. Reading continues. */
  onDamage(reason: string): void;
  /** Called for a bad pax record that the member can do without. If this is unset, its header counts as damaged. */
  onFlaw?(name: string, flaw: Flaw): void;
}

const SLASH = 0x2f;

function isNoTarAtAll(firstBlock: Buffer): boolean {
  if (isGoodHeader(firstBlock) || !firstBlock.some(Boolean)) return false;
  return firstBlock.length < BLOCK || formatOf(firstBlock) === 'unknown';
}

/** Old tars mark a folder only by this slash. */
function nameEndsInSlash(header: Buffer): boolean {
  let end = 0;
  while (end < NAME[1] && header[end] !== 0) end++;
  return end === 0 || header[end - 1] === SLASH;
}

/** Takes the blocks that stand between one member's data and the next's, and finds the end of the archive. */
export class HeaderBlocks {
  /** The member's blocks so far, as the archive has them. */
  taken: Buffer[] = [];
  /** Where the member's first header and its last were found. */
  firstHeaderAt = 0;
  lastHeaderAt = 0;
  /** Where the end blocks start, once they have been met. */
  endOffset: number | undefined;
  private metadataBytes = 0;
  /** Whether a good header is being searched for, after a bad one. */
  private isResyncing = false;

  constructor(
    private readonly input: ByteInput,
    private readonly options: ReaderOptions,
    private readonly cutShort: () => TapeError,
  ) {}

  beginMember(): void {
    this.taken = [];
    this.metadataBytes = 0;
  }

  /** Consumes the next header if it is buffered and is that of a regular file. The member then has no other header. */
  takePlainFile(): Buffer | undefined {
    if (this.isResyncing || this.input.buffered < BLOCK) return undefined;
    const block = this.input.peekBuffered(BLOCK);
    if (typeFlagOf(block) !== FLAG.file || nameEndsInSlash(block) || !isGoodHeader(block)) return undefined;
    this.firstHeaderAt = this.input.offset;
    this.lastHeaderAt = this.input.offset;
    this.taken = [this.input.takeBuffered(BLOCK)];
    return block;
  }

  /** The next header, or undefined at the end of the archive. */
  async takeHeader(): Promise<Buffer | undefined> {
    const block = await this.passZeros();
    if (!block) {
      if (this.taken.length > 0) this.options.onDamage('the archive ends in a header that has no member');
      return undefined;
    }
    if (!isGoodHeader(block)) throw badHeader('its checksum is wrong');
    this.isResyncing = false;
    this.lastHeaderAt = this.input.offset - BLOCK;
    if (this.taken.length === 0) this.firstHeaderAt = this.lastHeaderAt;
    this.taken.push(block);
    return block;
  }

  /** The content of an extension header. The header counts toward the limit too, or empty ones could go on for ever. */
  takeExtension(size: number): Promise<Buffer> {
    this.metadataBytes += BLOCK;
    return this.takeMetadata(size);
  }

  /** Bytes that belong to the member's description, such as a sparse map or a listing. */
  async takeMetadata(size: number): Promise<Buffer> {
    this.metadataBytes += padded(size);
    if (size > MAX_METADATA_BYTES || this.metadataBytes > 2 * MAX_METADATA_BYTES) {
      throw badHeader('its stated size is over 64 MiB');
    }
    const bytes = await this.input.exactly(padded(size));
    if (bytes.length < padded(size)) throw this.cutShort();
    this.taken.push(bytes);
    return bytes.subarray(0, size);
  }

  /** Reports a bad header, once for all the blocks up to the next good one. */
  noteBadHeader(offset: number, reason: string): void {
    if (this.isResyncing) return;
    this.options.onDamage(`the header at byte ${offset} is damaged (${reason}); going on at the next good one`);
    this.isResyncing = true;
  }

  /** The next block that is not all zeros, or undefined at the end of the archive. */
  private async passZeros(): Promise<Buffer | undefined> {
    const start = this.input.offset;
    // After damage, zeros may be part of a file's data.
    const zerosMeanEnd = !this.options.ignoreZeros && !this.isResyncing;
    for (let zeros = 0; ; zeros++) {
      const block = this.input.buffered >= BLOCK ? this.input.takeBuffered(BLOCK) : await this.input.exactly(BLOCK);
      this.checkIsTar(block);
      const inputEnded = block.length < BLOCK;
      if (inputEnded && (zeros === 0 || block.some(Boolean))) throw this.cutShort();
      const followsEndBlock = zeros > 0 && zerosMeanEnd;
      if (inputEnded || (followsEndBlock && isZeroBlock(block))) {
        this.endOffset = start;
        return undefined;
      }
      if (isZeroBlock(block)) continue;
      if (followsEndBlock) this.options.onDamage(`the header at byte ${start} is all zeros, so a member may be lost`);
      return block;
    }
  }

  private checkIsTar(block: Buffer): void {
    const isFirst = this.input.offset <= BLOCK;
    if (!isFirst || this.options.ignoreZeros || !isNoTarAtAll(block)) return;
    const foreign = identifyForeign(block);
    if (foreign) {
      const advice = foreign.next(this.options.place?.() ?? {});
      throw new TapeError('ERR_NOT_TAR', `this is not a tar archive, but ${foreign.what}; ${advice}`);
    }
    throw new TapeError('ERR_NOT_TAR', 'this is not a tar archive; check the address, and where the tape stands');
  }
}
