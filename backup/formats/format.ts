// What depends on an archive's format. No code outside this folder knows the older ones.
import type { Entry } from '../records/entries.js';
import type { CatalogArchive, SoughtVolume, SourceFacts, TapeArchive } from '../records/run.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { FORMAT_ONE } from './format-one.js';
import { INDEXED } from './indexed.js';

/** An archive, with the path of each of its files in the catalog. */
export interface ArchiveFiles {
  archive: CatalogArchive;
  pathOf: (suffix: string) => string;
}

export interface Format {
  /** Whether its headers hold checksums and places. */
  hasTags: boolean;
  /** Whether a new level can go on from it. */
  isCurrent: boolean;
  snapshotSuffix: string;
  /** Whether the archive has to be read whole before the places of its members are known. */
  needsScan(archive: CatalogArchive): boolean;
  /** With `texts`, it may leave out the files whose names hold none of them. */
  entries(files: ArchiveFiles, texts?: string[]): Generator<Entry, undefined>;
  /** The path of the archive's index, if that is missing or has changed. */
  damagedIndex(files: ArchiveFiles): string | undefined;
  /** What the folder was when it was stored. */
  source(files: ArchiveFiles, now: SourceFacts): SourceFacts | undefined;
  /** For a volume whose length the catalog does not have. The head is behind `start`. */
  isWholeWithoutLayout(tape: MountedTape, start: FileStart, sought: SoughtVolume): Promise<boolean>;
}

const FORMATS = { 1: FORMAT_ONE, 2: { ...INDEXED, isCurrent: false }, 3: INDEXED } satisfies Record<number, Format>;

export function formatOf({ format }: Pick<TapeArchive, 'format'>): Format {
  return FORMATS[format];
}
