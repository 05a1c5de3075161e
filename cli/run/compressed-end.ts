// tar's decompressor hides the headers, so a copy of a compressed archive is decompressed beside it.
import { PassThrough, type Readable } from 'node:stream';
import { decompressingSource } from '../../archive/compression/decompress.js';
import { feed } from '../../archive/compression/filters.js';
import type { CompressionName } from '../../archive/compression/kinds.js';
import { searchBehindEnd } from '../../archive/tar/behind-end.js';
import { BLOCK, isZeroBlock } from '../../archive/tar/block.js';
import { ByteInput, type ByteSource } from '../../archive/tar/bytes.js';
import { EndFinder } from '../../archive/tar/end-finder.js';
import { MIB } from '../../shared/text/sizes.js';

const NOTHING: Buffer = Buffer.alloc(0);

export interface ArchiveEnd {
  /** Whether the data ends without end blocks. */
  isCut: boolean;
  /** Where members follow the zeros at which tar stops. It counts decompressed bytes. */
  missedAt?: number | undefined;
}

function sourceOf(stream: Readable): ByteSource {
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const close = async (): Promise<void> => undefined;
  return { read: async () => (await chunks.next()).value ?? NOTHING, close, finish: close };
}

async function endOf(source: ByteSource, stopsAtZeros: boolean): Promise<ArchiveEnd> {
  const input = new ByteInput(source);
  const finder = new EndFinder();
  let lastBlockIsZeros = false;
  while ((await input.peek(BLOCK)).length === BLOCK) {
    const blocks = input.peekBuffered(input.buffered - (input.buffered % BLOCK));
    finder.pass(blocks);
    if (stopsAtZeros && finder.endAt !== undefined) {
      input.takeBuffered(finder.endAt + BLOCK - input.offset);
      if (isZeroBlock(await input.peek(BLOCK))) input.takeBuffered(BLOCK);
      const start = input.offset;
      const finding = await searchBehindEnd(new ByteInput({ read: () => input.some(Infinity) }), 'archive');
      return { isCut: false, missedAt: finding?.what === 'members' ? start + finding.at : undefined };
    }
    lastBlockIsZeros = isZeroBlock(input.takeBuffered(blocks.length).subarray(-BLOCK));
  }
  return { isCut: input.offset > 0 && !finder.startsAsNoTar && (finder.isOnTrack || !lastBlockIsZeros) };
}

export class CompressedEnd {
  private readonly copy = new PassThrough({ highWaterMark: MIB });
  /** Known after `stop` at the latest. */
  readonly end: Promise<ArchiveEnd>;

  constructor(compression: CompressionName, stopsAtZeros: boolean) {
    this.end = this.find(compression, stopsAtZeros);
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

  stop(): void {
    this.copy.end();
  }

  private async find(compression: CompressionName, stopsAtZeros: boolean): Promise<ArchiveEnd> {
    let source: ByteSource | undefined;
    try {
      source = decompressingSource(sourceOf(this.copy), compression, undefined);
      return await endOf(source, stopsAtZeros);
    } catch {
      // tar's own decompressor reports damage, and data that tar has stopped reading is cut only in the copy.
      return { isCut: false };
    } finally {
      this.copy.destroy();
      await source?.close();
    }
  }
}
