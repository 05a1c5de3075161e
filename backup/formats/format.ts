// What depends on an archive's format. No code outside this folder knows the older ones.
import type { Entry } from '../records/entries.js';
import type { Needle } from '../records/line-file.js';
import type { CatalogArchive, VolumeRef, SourceInfo, TapeArchive } from '../records/run.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { FORMAT_ONE } from './format-one.js';
import { INDEXED } from './indexed.js';

/** An archive, with the path of each of its files in the catalog. */
export interface ArchiveFiles {
  archive: CatalogArchive;
  pathOf: (suffix: string) => string;
}

export interface Format {
  /** Whether the archive's headers contain checksums and offsets. */
  hasTags: boolean;
  /** Whether a new level can build on the archive. */
  isCurrent: boolean;
  snapshotSuffix: string;
  /** Whether the archive has to be read whole before the places of its members are known. */
  needsScan(archive: CatalogArchive): boolean;
  /** Reads the index. With `texts`, files whose names contain none of them may be skipped. */
  entries(files: ArchiveFiles, texts?: Needle[]): Generator<Entry, undefined>;
  /** Returns the path of the archive's index, or of its table of frames, if that is missing or has changed. */
  damagedIndex(files: ArchiveFiles): string | undefined;
  /** Returns what was recorded about the archive's folder when it was stored. */
  source(files: ArchiveFiles, now: SourceInfo): SourceInfo | undefined;
  /** Checks a volume whose length the catalog does not have. The head must be just after `start`. */
  isWholeWithoutLayout(tape: MountedTape, start: FileStart, ref: VolumeRef): Promise<boolean>;
}

const FORMATS = { 1: FORMAT_ONE, 2: { ...INDEXED, isCurrent: false }, 3: INDEXED } satisfies Record<number, Format>;

export function formatOf({ format }: Pick<TapeArchive, 'format'>): Format {
  return FORMATS[format];
}
