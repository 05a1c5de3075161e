// Reads single members of an archive from the offsets in its index, and checks each against its checksum.
import { createHash } from 'node:crypto';
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK } from '../../archive/tar/block.js';
import { ByteInput, inputFrom } from '../../archive/tar/bytes.js';
import { kindOfSum, startMemberHash } from '../../archive/tar/member-hash.js';
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { FrameReader } from '../frames/frame-reader.js';
import { FrameTable, type Range } from '../frames/frame-table.js';
import { streamAsMember } from '../frames/stream-segments.js';
import { NO_CIPHER } from '../keys/chunk-cipher.js';
import type { PlacedEntry } from '../records/entries.js';
import type { CatalogArchive, Framing, Part, TapeArchive, Volume } from '../records/run.js';
import type { Patches } from './patches.js';
import type { VolumeFinder } from './volume-finder.js';
import { VolumesReader, type StoredBytes } from './volumes-reader.js';

/** Gets a member's unverified headers and data, and must not rely on them until `check` passes. */
export type TakeMember<T> = (member: Member, reader: TarReader, check: () => Promise<void>) => Promise<T> | T;

type Place = Pick<MemberPlace, 'offset' | 'length'>;

export interface ReaderOptions {
  /** Also returns the bytes after damage, though their offsets may be wrong. */
  guessesPlaces?: boolean;
  /** Reads an encrypted archive without its key. Only `check` works then. */
  staysLocked?: boolean;
  /** Replace the damaged places. */
  patches?: Patches;
}

export function volumesContaining({ volumes }: TapeArchive, { offset, length }: Place): Volume[] {
  return volumes.filter(({ layout, inner = layout }) => inner && inner.start < offset + length && offset < inner.end);
}

export class ArchiveReader {
  private readonly archive: CatalogArchive;
  private readonly volumes: StoredBytes;
  private frames: FrameReader | undefined;
  private openingFrames: Promise<FrameReader> | undefined;

  constructor(
    private readonly finder: VolumeFinder,
    private readonly part: Part,
    reporter: Reporter,
    private readonly options: ReaderOptions = {},
  ) {
    this.archive = part.archive;
    const volumes = new VolumesReader(finder, this.archive, reporter, options.guessesPlaces === true);
    this.volumes = options.patches?.over(volumes) ?? volumes;
  }

  /** Members are read fastest in the order of their offsets. */
  async withMember<T>(entry: PlacedEntry, take: TakeMember<T>): Promise<T> {
    const badHeader = (): never => {
      throw this.markDamaged(entry, 'its header is damaged');
    };
    const reader = new TarReader(this.inputOf(entry), { onDamage: badHeader });
    try {
      const member = (await reader.next()) ?? badHeader();
      return await take(member, reader, this.checkOf(entry, member, reader));
    } catch (error) {
      if (hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) badHeader();
      throw error;
    }
  }

  /** Throws if the member is damaged. With a key, it is read as a restore reads it, header and all. */
  async check(entry: PlacedEntry): Promise<void> {
    if (!this.options.staysLocked) return this.withMember(entry, (_member, _reader, check) => check());
    return this.checkFrames({ start: entry.offset, end: entry.offset + entry.length });
  }

  /** Throws if the last frame is damaged. That may contain no member, but the age program needs it. */
  async checkEnd(): Promise<void> {
    const end = this.archive.framing?.innerBytes;
    if (end) await this.checkFrames({ start: end - 1, end });
  }

  /** Yields the bytes of a member that is known to be damaged, with zeros for those that cannot be read. */
  async *readPartial({ offset, length }: Place): AsyncGenerator<Buffer, undefined> {
    const end = offset + length;
    for (let at = offset; at < end;) {
      const bytes = (await this.bytesAt(at))?.subarray(0, end - at) ?? Buffer.alloc(Math.min(end - at, BLOCK));
      at += bytes.length;
      yield bytes;
    }
  }

  /** Frees the drive for other calls. */
  stop(): Promise<void> {
    return this.volumes.stop();
  }

  private inputOf(entry: PlacedEntry): ByteInput {
    const end = entry.offset + entry.length;
    let offset = entry.offset;
    const read = async (): Promise<Buffer> => {
      if (offset === end) return Buffer.alloc(0);
      const available = await this.bytesAt(offset);
      if (!available) throw this.markDamaged(entry, this.whyUnreadable);
      const bytes = available.subarray(0, end - offset);
      offset += bytes.length;
      return bytes;
    };
    const input = new ByteInput({ read });
    if (this.archive.stream === undefined) return input;
    return inputFrom(streamAsMember(input, entry, () => this.markDamaged(entry, 'its checksum is wrong')));
  }

  private get whyUnreadable(): string {
    return this.archive.framing ? 'part of it is changed, or cannot be read' : 'part of it cannot be read';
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
      const { sum, xxh64 } = hash.finish();
      // A stream's header is not on the tape, so its sum is that of the content.
      const found = this.archive.stream === undefined ? sum : xxh64;
      const isRight = found === place.sum && (!sha256 || sha256.digest('hex') === place.sha256);
      if (!isRight) throw this.markDamaged(place, 'its checksum is wrong');
    };
  }

  private async checkFrames(range: Range): Promise<void> {
    const { framing } = this.archive;
    if (!framing || (await (await this.openFrames(framing)).isIntact(range))) return;
    throw this.markDamaged({ offset: range.start, length: range.end - range.start }, this.whyUnreadable);
  }

  /** Records the damage in the findings, and returns the error to throw. */
  private markDamaged(place: Place, why: string): TapeError {
    const places = this.finder.noteDamage(this.archive, volumesContaining(this.archive, place));
    return new TapeError('ERR_HURT', `it is damaged on ${places} (${why})`);
  }

  private bytesAt(offset: number): Promise<Buffer | undefined> {
    const { framing } = this.archive;
    if (!framing) return this.volumes.bytesAt(offset);
    return this.frames?.bytesAt(offset) ?? this.openFrames(framing).then((frames) => frames.bytesAt(offset));
  }

  private openFrames(framing: Framing): Promise<FrameReader> {
    this.openingFrames ??= this.newFrameReader(framing);
    return this.openingFrames;
  }

  private async newFrameReader(framing: Framing): Promise<FrameReader> {
    const { catalog, context } = this.finder;
    const { ageHeader } = framing;
    const unlock = ageHeader !== undefined && !this.options.staysLocked;
    const cipher = unlock ? await context.keyring.cipherFor(Buffer.from(ageHeader, 'base64')) : undefined;
    this.frames = new FrameReader(this.volumes, {
      label: this.archive.label,
      framing,
      table: new FrameTable(catalog.fileOf(this.part, 'frames'), framing.table),
      cipher: ageHeader === undefined ? NO_CIPHER : cipher,
    });
    return this.frames;
  }
}
