import type { Reporter } from '../../archive/reporter.js';
import { readToEnd } from '../../archive/tar/bytes.js';
import { crc32 } from '../../shared/system/crc32.js';
import type { TapeError } from '../../shared/system/errors.js';
import { volumeRefsOf, type VolumeRef, type TapeArchive, type Volume } from '../records/run.js';
import { isPerFileError } from './volumes-reader.js';
import type { VolumeFinder } from './volume-finder.js';
import { VolumeCursor } from '../../archive/drive/volume-cursor.js';

/** Reads the bytes of one volume after another, and works out their layouts. */
export class VolumeChain {
  /** The archive's volumes, with the layout of each that has been read. */
  readonly volumes: Volume[];
  hasTags = false;
  hasMetDamage = false;
  refusal: TapeError | undefined;
  private cursor: VolumeCursor | undefined;
  private isEnding = false;
  private reached = { end: 0, crc: 0 };
  private readonly chunks: AsyncGenerator<Buffer, undefined>;

  constructor(
    private readonly finder: VolumeFinder,
    archive: TapeArchive,
    private readonly reporter: Reporter,
  ) {
    this.volumes = [...archive.volumes];
    this.chunks = this.readVolumes(volumeRefsOf(archive));
  }

  /** How many bytes have been read. */
  get bytes(): number {
    return this.reached.end;
  }

  async read(): Promise<Buffer> {
    const { value } = await this.chunks.next();
    return value ?? Buffer.alloc(0);
  }

  noteTags(): void {
    this.hasTags = true;
    if (this.cursor) this.cursor.options.hasTags = true;
  }

  /** Reads the padding after the seal, which belongs to the volume's layout. */
  async finish(): Promise<void> {
    this.isEnding = true;
    if (this.cursor) this.cursor.stopsAtDamage = true;
    await readToEnd(this);
  }

  private async *readVolumes(volumes: VolumeRef[]): AsyncGenerator<Buffer, undefined> {
    try {
      for (const ref of volumes) if (!this.isEnding) yield* this.readVolume(ref);
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      this.refusal = error;
    }
  }

  private async *readVolume(ref: VolumeRef): AsyncGenerator<Buffer, undefined> {
    const { tape, start: first } = await this.finder.find(ref);
    const { end: start, crc } = this.reached;
    // The first volume's label is part of the archive.
    const header = start === 0 ? 0 : first.header;
    const options = { header, start, end: Infinity, record: first.record, hasTags: this.hasTags };
    const cursor = new VolumeCursor(tape, first, { ...options, window: this.finder.context.window }, this.reporter);
    const layout = { header, start, end: start, record: first.record || 1, crc, lastRecord: 0 };
    this.cursor = cursor;
    this.volumes[this.volumes.indexOf(ref.volume)] = { ...ref.volume, layout };
    this.reached = layout;
    for await (const bytes of cursor.bytesFrom(start)) {
      layout.end += bytes.length;
      layout.crc = crc32(bytes, layout.crc);
      yield bytes;
    }
    layout.lastRecord = crc32(cursor.chunk.subarray(-layout.record));
    this.hasMetDamage ||= cursor.hasMetDamage && !this.isEnding;
    await cursor.stop();
  }
}
