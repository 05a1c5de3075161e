// Reads an archive's bytes from any offset, on whichever of its volumes has them.
import { VolumeCursor } from '../../archive/drive/volume-cursor.js';
import type { Reporter } from '../../archive/reporter.js';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { formatOf } from '../formats/format.js';
import type { OuterArchive } from '../frames/frame-reader.js';
import { placeOfRecord } from '../frames/segments.js';
import { volumeRefsOf, type CatalogArchive, type VolumeRef } from '../records/run.js';
import type { VolumeFinder } from './volume-finder.js';

/** Whether the error costs one file, and leaves the others to be read. */
export function isPerFileError(error: unknown): error is TapeError {
  return hasCode(error, 'ERR_HURT', 'ERR_LOST', 'ERR_NO_TAPE', 'ERR_STUCK', 'ERR_KEY');
}

/** Whether the tape was unavailable, so that the file is unchecked and not damaged. */
export function isTapeUnavailable(error: unknown): boolean {
  return hasCode(error, 'ERR_NO_TAPE', 'ERR_STUCK');
}

export async function openCursor(
  finder: VolumeFinder,
  ref: VolumeRef,
  layout: VolumeLayout,
  reporter: Reporter,
): Promise<VolumeCursor> {
  const { tape, start } = await finder.find(ref);
  const { hasTags } = formatOf(ref.archive);
  // A copy of the tape may have been cut into other records.
  const record = start.record || layout.record;
  return new VolumeCursor(tape, start, { ...layout, record, hasTags, window: finder.context.window }, reporter);
}

/** An archive as it is on the tapes. */
export interface StoredBytes extends OuterArchive {
  /** Frees the drive for other calls. */
  stop(): Promise<void>;
}

export class VolumesReader implements StoredBytes {
  private readonly volumes: VolumeRef[];
  private current: { ref: VolumeRef; layout: VolumeLayout; cursor: VolumeCursor } | undefined;
  /** The offset in the archive of the last read. */
  private reached = 0;
  private readonly unavailable = new Map<VolumeRef, TapeError>();

  /** With `guessesPlaces`, the bytes after damage are returned too, though their offsets may be wrong. */
  constructor(
    private readonly finder: VolumeFinder,
    private readonly archive: CatalogArchive,
    private readonly reporter: Reporter,
    private readonly guessesPlaces: boolean,
  ) {
    this.volumes = volumeRefsOf(archive);
  }

  get volumeEnd(): number {
    return this.current?.layout.end ?? 0;
  }

  /** Bytes are read fastest in the order of their offsets. */
  async bytesAt(offset: number): Promise<Buffer | undefined> {
    if (offset < this.reached || offset >= this.volumeEnd) await this.openVolumeWith(offset);
    this.reached = offset;
    if (!this.current) return undefined;
    const { cursor, layout } = this.current;
    const bytes = await cursor.bytesAt(offset);
    return bytes?.subarray(0, layout.end - offset);
  }

  noteDamage(): void {
    if (this.current) this.finder.noteDamage(this.archive, [this.current.ref.volume]);
  }

  async stop(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    await current?.cursor.stop();
  }

  private placeBySegment(record: Buffer, assumed: number): number {
    const place = placeOfRecord(record, assumed);
    if (place !== assumed) this.noteDamage();
    return place;
  }

  private async openVolumeWith(offset: number): Promise<void> {
    await this.stop();
    const ref = this.volumes.find(({ volume }) => volume.layout && offset < volume.layout.end);
    const layout = ref?.volume.layout;
    if (!ref || !layout) return;
    const refusal = this.unavailable.get(ref);
    if (refusal) throw refusal;
    try {
      this.current = { ref, layout, cursor: await openCursor(this.finder, ref, layout, this.reporter) };
      const { cursor } = this.current;
      // Segments have a tag in each record, so there is nothing to guess.
      if (this.archive.framing || this.archive.stream !== undefined) {
        cursor.correctPlace = (record, assumed) => this.placeBySegment(record, assumed);
      } else cursor.guessesPlaces = this.guessesPlaces;
    } catch (error) {
      if (isPerFileError(error)) this.unavailable.set(ref, error);
      throw error;
    }
  }
}
