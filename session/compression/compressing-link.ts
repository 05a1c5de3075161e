import type { Link, Receiver } from '../../shared/link/link.js';
import type { ResumableLink } from '../resumable/resumable-link.js';
import { BufferPool } from '../resumable/buffer-pool.js';
import { BlockReader } from './block-reader.js';
import { BlockWriter } from './block-writer.js';

/** What an rmt session sees of a resumable link: the same bytes at both ends, compressed in transit where that pays. */
export class CompressingLink implements Link {
  readonly bufferPool = new BufferPool();
  private readonly writer: BlockWriter;
  private reader: BlockReader | undefined;
  private room: { promise: Promise<void>; resolve: () => void } | undefined;
  private isOver = false;

  constructor(private readonly resumable: ResumableLink) {
    this.writer = new BlockWriter(resumable, () => this.wakeSender());
  }

  /** The bytes that are kept until the peer confirms them. */
  get unconfirmedBytes(): number {
    return this.writer.bytes + this.resumable.unconfirmedBytes;
  }

  start(receiver: Receiver): void {
    const { resumable, writer } = this;
    const reader = new BlockReader({
      data: (bytes) => receiver.data(bytes),
      end: () => receiver.end(),
      violated: (error) => resumable.fail(error),
      willReadZstd: () => writer.sayYes(),
      peerReadsZstd: () => writer.noteYes(),
      setInputPaused: (isInputPaused) => (isInputPaused ? resumable.pause() : resumable.resume()),
    });
    this.reader = reader;
    resumable.start({
      data: (fragment) => reader.push(fragment),
      end: () => reader.end(),
      broken: (error) => {
        this.finish();
        receiver.broken(error);
      },
      room: () => {
        writer.pump();
        this.wakeSender();
      },
    });
  }

  pause(): void {
    this.reader?.setPaused(true);
  }

  resume(): void {
    this.reader?.setPaused(false);
  }

  send(parts: Uint8Array[]): Promise<void> | undefined {
    if (this.isOver) return undefined;
    this.writer.add(this.bufferPool.keep(parts));
    return this.hasRoom ? undefined : this.untilRoom();
  }

  allocate(bytes: number): Buffer {
    return this.bufferPool.allocate(bytes);
  }

  releaseChunks(): void {
    if (!this.reader?.keepsChunks) this.resumable.releaseChunks();
  }

  end(): void {
    this.writer.flush();
    this.resumable.end();
    this.finish();
  }

  destroy(): void {
    this.resumable.destroy();
    this.finish();
  }

  private get hasRoom(): boolean {
    return this.isOver || (this.resumable.isInStep && this.writer.hasRoom);
  }

  private finish(): void {
    this.isOver = true;
    this.reader?.stop();
    // The link has ended, so this only discards what is queued.
    this.writer.flush();
    this.bufferPool.dropSpare();
    this.wakeSender();
  }

  private untilRoom(): Promise<void> {
    if (this.room) return this.room.promise;
    let resolve = (): void => undefined;
    const promise = new Promise<void>((given) => {
      resolve = given;
    });
    this.room = { promise, resolve };
    return promise;
  }

  private wakeSender(): void {
    if (!this.room || !this.hasRoom) return;
    this.room.resolve();
    this.room = undefined;
  }
}
