import { closeSync, fstatSync, openSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { readAt } from '../file-io.js';
import { scanForward } from './image-scan.js';
import type { DamagedItem, NextItem, TapeView } from './medium.js';
import { FrameReader, WORD } from './simh.js';
import { afterRecord, START, TapeIndex, type Place } from './tape-index.js';

const unreadable = (): TapeError => new TapeError('EIO', 'the image is damaged there, or has just been written over');

/** An image as it is just now. The view takes no lock and writes nothing, so a job may be using the tape. */
export class ImageView implements TapeView {
  private head: Place = START;

  private constructor(
    private readonly fd: number,
    private readonly frames: FrameReader,
    readonly index: TapeIndex,
  ) {}

  /** Only what has been appended since `known` was made is scanned. */
  static async open(path: string, known: TapeIndex): Promise<ImageView> {
    const fd = openSync(path, 'r');
    try {
      const frames = new FrameReader(fd, fstatSync(fd).size);
      const index = new TapeIndex(known.table.slice(), known.end, known.damage);
      await scanForward(frames, index);
      return new ImageView(fd, frames, index);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  get end(): Place {
    return this.index.end;
  }

  get damagedItems(): DamagedItem[] {
    return this.index.damage.map(({ item }) => ({ item, error: unreadable }));
  }

  async endOfFile(file: number): Promise<number> {
    return this.index.endOfFile(file);
  }

  async moveTo(item: number): Promise<void> {
    const target = Math.min(item, this.end.item);
    this.head = this.index.nearest(target);
    while (this.head.item < target) {
      const { length, next } = this.frames.objectAt(this.head.offset);
      this.head = afterRecord(this.head, length, next);
    }
  }

  async bytesBeforeHead(): Promise<number> {
    return this.head.bytes;
  }

  async peek(): Promise<NextItem> {
    const { item, offset } = this.head;
    if (item === this.end.item) return { kind: 'end' };
    const { kind, start, length } = this.frames.objectAt(offset);
    const pass = (): void => void this.moveTo(item + 1);
    if (kind === 'mark') return { kind, pass };
    if (kind !== 'record') return { kind: 'unreadable', error: unreadable(), pass };
    return { kind, length, read: () => readAt(this.fd, length, start + WORD), pass };
  }

  async close(): Promise<void> {
    closeSync(this.fd);
  }
}
