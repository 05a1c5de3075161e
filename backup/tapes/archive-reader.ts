// Reads single members of an archive from the offsets in its index, and checks each against its checksum.
import { createHash } from 'node:crypto';
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK } from '../../archive/tar/block.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { kindOfSum, startMemberHash } from '../../archive/tar/member-hash.js';
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import type { VolumeLayout } from '../../archive/volumes/volume-changer.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { volumeRefsOf, type VolumeRef, type TapeArchive, type Volume } from '../records/run.js';
import { formatOf } from '../formats/format.js';
import type { VolumeFinder } from './volume-finder.js';
import { VolumeCursor } from '../../archive/drive/volume-cursor.js';

/** Whether the error costs one file, and leaves the others to be read. */
export function isPerFileError(error: unknown): error is TapeError {
  return hasCode(error, 'ERR_HURT', 'ERR_LOST', 'ERR_NO_TAPE', 'ERR_STUCK');
}

/** Whether the tape was unavailable, so that the file is unchecked and not damaged. */
export function isTapeUnavailable(error: unknown): boolean {
  return hasCode(error, 'ERR_NO_TAPE', 'ERR_STUCK');
}

export function volumesContaining({ volumes }: TapeArchive, { offset, length }: MemberPlace): Volume[] {
  return volumes.filter(({ layout }) => layout && layout.start < offset + length && offset < layout.end);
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

export class ArchiveReader {
  private readonly volumes: VolumeRef[];
  private current: { layout: VolumeLayout; cursor: VolumeCursor } | undefined;
  /** The offset in the archive of the last read. */
  private reached = 0;
  private readonly unavailable = new Map<VolumeRef, TapeError>();

  /** With `guessesPlaces`, the bytes after damage are returned too, though their offsets may be wrong. */
  constructor(
    private readonly finder: VolumeFinder,
    private readonly archive: TapeArchive,
    private readonly reporter: Reporter,
    private readonly guessesPlaces = false,
  ) {
    this.volumes = volumeRefsOf(archive);
  }

  /** Members are read fastest in the order of their offsets. */
  private inputOf(place: MemberPlace): ByteInput {
    const end = place.offset + place.length;
    let offset = place.offset;
    const read = async (): Promise<Buffer> => {
      if (offset === end) return Buffer.alloc(0);
      const available = await this.bytesAt(offset);
      if (!available) throw this.markDamaged(place, 'part of it cannot be read');
      const bytes = available.subarray(0, end - offset);
      offset += bytes.length;
      return bytes;
    };
    return new ByteInput({ read });
  }

  /** Call this before any data is read. The returned function reads the rest, and throws if a checksum is wrong. */
  private checkOf(place: MemberPlace, member: Member, { headers, data }: TarReader): () => Promise<void> {
    const hash = startMemberHash(kindOfSum(place.sum), member, headers);
    // The member's checksum covers a sparse file, whose holes would take long to sum.
    const sha256 = place.sha256 !== undefined && !member.extents ? createHash('sha256') : undefined;
    data.onData = (bytes) => {
      hash.update(bytes);
      sha256?.update(bytes);
    };
    return async () => {
      while (data.left > 0) await data.read();
      const isRight = hash.finish().sum === place.sum && (!sha256 || sha256.digest('hex') === place.sha256);
      if (!isRight) throw this.markDamaged(place, 'its checksum is wrong');
    };
  }

  /** Calls `take` with the member's unverified headers and data. `take` must not rely on them until `check` passes. */
  async withMember<T>(
    place: MemberPlace,
    take: (member: Member, reader: TarReader, check: () => Promise<void>) => Promise<T> | T,
  ): Promise<T> {
    const badHeader = (): never => {
      throw this.markDamaged(place, 'its header is damaged');
    };
    const reader = new TarReader(this.inputOf(place), { onDamage: badHeader });
    try {
      const member = (await reader.next()) ?? badHeader();
      return await take(member, reader, this.checkOf(place, member, reader));
    } catch (error) {
      if (hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) badHeader();
      throw error;
    }
  }

  /** Yields the bytes of a member that is known to be damaged, with zeros for those that cannot be read. */
  async *readPartial({ offset, length }: Omit<MemberPlace, 'sum'>): AsyncGenerator<Buffer, undefined> {
    const end = offset + length;
    for (let at = offset; at < end;) {
      const bytes = (await this.bytesAt(at))?.subarray(0, end - at) ?? Buffer.alloc(Math.min(end - at, BLOCK));
      at += bytes.length;
      yield bytes;
    }
  }

  /** Frees the drive for other calls. */
  async stop(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    await current?.cursor.stop();
  }

  /** Records the damage in the findings, and returns the error to throw. */
  private markDamaged(place: MemberPlace, why: string): TapeError {
    const places = this.finder.noteDamage(this.archive, volumesContaining(this.archive, place));
    return new TapeError('ERR_HURT', `it is damaged on ${places} (${why})`);
  }

  private async bytesAt(offset: number): Promise<Buffer | undefined> {
    const isAhead = this.current !== undefined && offset >= this.reached && offset < this.current.layout.end;
    if (!isAhead) await this.openVolumeWith(offset);
    this.reached = offset;
    if (!this.current) return undefined;
    const { cursor, layout } = this.current;
    const bytes = await cursor.bytesAt(offset);
    return bytes?.subarray(0, layout.end - offset);
  }

  private async openVolumeWith(offset: number): Promise<void> {
    await this.stop();
    const ref = this.volumes.find(({ volume }) => volume.layout && offset < volume.layout.end);
    const layout = ref?.volume.layout;
    if (!ref || !layout) return;
    const refusal = this.unavailable.get(ref);
    if (refusal) throw refusal;
    try {
      this.current = { layout, cursor: await openCursor(this.finder, ref, layout, this.reporter) };
      this.current.cursor.guessesPlaces = this.guessesPlaces;
    } catch (error) {
      if (isPerFileError(error)) this.unavailable.set(ref, error);
      throw error;
    }
  }
}
