// tar's decompressor hides the headers, so a copy of a compressed archive is decompressed beside it.
import { PassThrough, type Readable } from 'node:stream';
import { decompressingSource } from '../../archive/compression/decompress.js';
import { feed } from '../../archive/compression/filters.js';
import type { Compression } from '../../archive/compression/kinds.js';
import { searchBehindEnd } from '../../archive/tar/behind-end.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { ByteInput, type ByteSource } from '../../archive/tar/bytes.js';
import { EndFinder } from '../../archive/tar/end-finder.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';

const NOTHING: Buffer = Buffer.alloc(0);
/** The copy lags behind tar by less. If it has met no zeros within this, tar has stopped for another reason. */
const REACH = 4 * MIB;

export interface ArchiveEnd {
  /** Whether the data ends without end blocks. */
  isCut: boolean;
  /** Where members follow the zeros at which tar stops. It counts decompressed bytes. */
  missedAt?: number | undefined;
}

export function uncheckedEnd(cause: string): TapeError {
  const reason = `tar may have missed members, and the archive's end cannot be checked: ${cause}`;
  return new TapeError('ERR_COMPRESSION', `${reason}; read it with "tapewire tar"`);
}

function sourceOf(stream: Readable): ByteSource {
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const close = async (): Promise<void> => undefined;
  return { read: async () => (await chunks.next()).value ?? NOTHING, close, finish: close };
}

/** `input` stands behind the first block of zeros. */
async function missedBehindZeros(input: ByteInput): Promise<number | undefined> {
  if (isZeroBlock(await input.peek(BLOCK))) input.takeBuffered(BLOCK);
  const start = input.offset;
  let breaksOff = false;
  const read = (): Promise<Buffer> =>
    input.some(Infinity).catch(() => {
      breaksOff = true;
      return NOTHING;
    });
  const finding = await searchBehindEnd(new ByteInput({ read }), 'archive');
  // Data that breaks off may be the content of a member, with further members behind it.
  return finding && (finding.what === 'members' || (breaksOff && finding.what === 'bytes'))
    ? start + finding.at
    : undefined;
}

async function endOf(input: ByteInput, finder: EndFinder, stopsAtZeros: boolean): Promise<ArchiveEnd> {
  let lastBlockIsZeros = false;
  while ((await input.peek(BLOCK)).length === BLOCK) {
    const blocks = input.peekBuffered(input.buffered - (input.buffered % BLOCK));
    finder.pass(blocks);
    const endAt = finder.firstEnd;
    if (stopsAtZeros && endAt !== undefined) {
      input.takeBuffered(endAt + BLOCK - input.offset);
      return { isCut: false, missedAt: await missedBehindZeros(input) };
    }
    lastBlockIsZeros = isZeroBlock(input.takeBuffered(blocks.length).subarray(-BLOCK));
  }
  return { isCut: input.offset > 0 && !finder.startsAsNoTar && (finder.isOnTrack || !lastBlockIsZeros) };
}

export class CompressedEnd {
  /** Known after `finish` or `abandon` at the latest. */
  readonly end: Promise<ArchiveEnd>;
  private readonly copy = new PassThrough({ highWaterMark: MIB });
  private readonly finder: EndFinder;
  /** Whether the copy was ended before the archive was. */
  private isTruncated = false;
  private readonly abandoning = new AbortController();

  constructor(compression: Compression, stopsAtZeros: boolean) {
    this.finder = new EndFinder(stopsAtZeros);
    this.end = this.find(compression, stopsAtZeros);
    // Nobody asks for the end if tar fails.
    this.end.catch(() => undefined);
  }

  /** Whether the caller should wait for `catchUp` before it adds more. */
  get isBehind(): boolean {
    return this.copy.writableNeedDrain;
  }

  add(bytes: Buffer): void {
    if (this.copy.writable) this.copy.write(Buffer.from(bytes));
  }

  async catchUp(): Promise<void> {
    if (this.isBehind) await feed(this.copy, NOTHING);
  }

  /** Takes what tar has left unread, as far as that can tell more. */
  async finish(rest: ByteInput): Promise<void> {
    const { copy, finder } = this;
    while (copy.writable && (await rest.peek(1)).length > 0) {
      this.isTruncated = rest.offset >= REACH && finder.firstEnd === undefined;
      if (this.isTruncated) break;
      this.add(rest.takeBuffered(MIB));
      await this.catchUp();
    }
    copy.end();
  }

  abandon(): void {
    this.abandoning.abort();
    this.copy.destroy();
  }

  private async find(compression: Compression, stopsAtZeros: boolean): Promise<ArchiveEnd> {
    let source: ByteSource | undefined;
    try {
      source = decompressingSource(sourceOf(this.copy), compression, this.abandoning.signal);
      return await endOf(new ByteInput(source), this.finder, stopsAtZeros);
    } catch (error) {
      if (this.isTruncated) return { isCut: false };
      throw uncheckedEnd(`a second decompression failed: ${reasonOf(error)}`);
    } finally {
      this.copy.destroy();
      await source?.close();
    }
  }
}
