import { BLOCK_FORMAT, type BlockHeader } from '../../protocol/blocks.js';
import { foreignBytes, FramingDecoder } from '../../protocol/framing.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';
import { decompress, hasZstd } from '../../shared/system/zstd.js';
import { MIB } from '../../shared/text/sizes.js';

const MAX_QUEUED = 2 * MIB;

interface BlockListener {
  data(bytes: Buffer): void;
  end(): void;
  violated(error: Error): void;
  /** The peer has asked whether we read zstd, and we do. */
  willReadZstd(): void;
  peerReadsZstd(): void;
  /** Pauses or resumes the link's input. */
  setInputPaused(isInputPaused: boolean): void;
}

/** Decodes plain and compressed blocks, in order. Inflates nothing while it is paused. */
export class BlockReader {
  private readonly decoder = new FramingDecoder(BLOCK_FORMAT, {
    header: (header) => this.takeHeader(header),
    data: (fragment) => this.takeData(fragment),
  });
  private readonly queue: Buffer[] = [];
  private queuedBytes = 0;
  /** How much of the first chunk has been read. */
  private at = 0;
  private arriving: { frame: Buffer; filled: number; plainLength: number } | undefined;
  private readsZstd = false;
  private isReading = false;
  private isInflating = false;
  private isPaused = false;
  private isInputPaused = false;
  private inputHasEnded = false;
  private isOver = false;

  constructor(private readonly listener: BlockListener) {}

  get keepsChunks(): boolean {
    return this.queue.length > 0;
  }

  push(chunk: Buffer): void {
    if (this.isOver) return;
    this.queue.push(chunk);
    this.queuedBytes += chunk.length;
    this.read();
  }

  end(): void {
    this.inputHasEnded = true;
    this.read();
  }

  setPaused(isPaused: boolean): void {
    this.isPaused = isPaused;
    // A session resumes just before it frees its chunks and sleeps, so nothing may reach it within that call.
    if (isPaused) this.updateInputPause();
    else queueMicrotask(() => this.read());
  }

  stop(): void {
    this.isOver = true;
    this.queue.length = 0;
  }

  private get mayRead(): boolean {
    return !this.isInflating && !this.isPaused && !this.isOver;
  }

  private read(): void {
    if (this.isReading) return;
    this.isReading = true;
    try {
      for (let [chunk] = this.queue; chunk && this.mayRead; [chunk] = this.queue) this.readFrom(chunk);
    } catch (error) {
      this.listener.violated(error as Error);
    }
    this.isReading = false;
    if (this.isOver) return;
    this.updateInputPause();
    if (!this.inputHasEnded || this.queue.length > 0 || this.isInflating) return;
    this.stop();
    this.listener.end();
  }

  private readFrom(chunk: Buffer): void {
    this.at += this.decoder.step(chunk, this.at);
    if (this.at < chunk.length) return;
    this.at = 0;
    this.queue.shift();
    this.queuedBytes -= chunk.length;
  }

  private updateInputPause(): void {
    const isInputPaused = this.isPaused || this.queuedBytes > MAX_QUEUED;
    if (isInputPaused === this.isInputPaused) return;
    this.isInputPaused = isInputPaused;
    this.listener.setInputPaused(isInputPaused);
  }

  private takeHeader({ kind, length, plainLength }: BlockHeader): void {
    if (kind === 'yes') this.listener.peerReadsZstd();
    if (kind === 'ask' && !this.readsZstd && hasZstd()) {
      this.readsZstd = true;
      this.listener.willReadZstd();
    }
    if (kind !== 'zstd') return;
    if (!this.readsZstd) throw foreignBytes();
    this.arriving = { frame: Buffer.allocUnsafe(length), filled: 0, plainLength };
  }

  private takeData(fragment: Buffer): void {
    const { arriving } = this;
    if (!arriving) return this.listener.data(fragment);
    arriving.filled += fragment.copy(arriving.frame, arriving.filled);
    if (arriving.filled < arriving.frame.length) return;
    this.arriving = undefined;
    this.isInflating = true;
    noteShortLived(arriving.plainLength);
    decompress(arriving.frame, arriving.plainLength).then(
      (plain) => this.takeInflated(plain),
      () => this.listener.violated(foreignBytes()),
    );
  }

  private takeInflated(plain: Buffer): void {
    if (this.isOver) return;
    this.listener.data(plain);
    this.isInflating = false;
    this.read();
  }
}
