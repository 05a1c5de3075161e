import { PassThrough } from 'node:stream';
import { crc32 } from '../../shared/system/crc32.js';
import { reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { decompressingSource } from './decompress.js';
import { feed } from './filters.js';
import type { Compression } from './kinds.js';

/** Decompresses a compressor's output and compares it with the input. Reading the medium back cannot check that. */
export class RoundTrip {
  private readonly compressed = new PassThrough();
  private readonly given = { crc: 0, bytes: 0 };
  private readonly regained = { crc: 0, bytes: 0 };
  /** Resolves when the decompressor has ended: to the reason, if it failed. */
  private readonly failure: Promise<Refusal | undefined>;

  constructor(
    compression: Compression,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.failure = this.decompress(compression).then(
      () => undefined,
      (error: unknown) => refusal(reasonOf(error)),
    );
  }

  noteInput(bytes: Buffer): void {
    this.given.crc = crc32(bytes, this.given.crc);
    this.given.bytes += bytes.length;
  }

  async noteOutput(bytes: Buffer): Promise<void> {
    if (!this.compressed.destroyed) await feed(this.compressed, bytes);
  }

  async check(): Promise<void> {
    this.compressed.end();
    const failure = await this.failure;
    throwIfAborted(this.signal);
    const { given, regained } = this;
    if (failure === undefined && given.crc === regained.crc && given.bytes === regained.bytes) return;
    const detail = failure?.reason ?? 'it gives other bytes';
    throw new TapeError('ERR_VERIFY', `what the compressor has written does not decompress to the archive: ${detail}`);
  }

  stop(): void {
    this.compressed.destroy();
  }

  private async decompress(compression: Compression): Promise<void> {
    const chunks = this.compressed[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    const read = async (): Promise<Buffer> => (await chunks.next()).value ?? Buffer.alloc(0);
    const close = async (): Promise<void> => this.stop();
    const source = decompressingSource({ read, close, finish: close }, compression, this.signal);
    try {
      for (let bytes = await source.read(); bytes.length > 0; bytes = await source.read()) {
        this.regained.crc = crc32(bytes, this.regained.crc);
        this.regained.bytes += bytes.length;
      }
    } finally {
      await source.close();
    }
  }
}
