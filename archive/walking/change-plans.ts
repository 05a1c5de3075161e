// How a walk asks what an incremental archive is to contain.
import type { FileStats } from '../system/paths.js';
import type { Location } from '../system/location.js';
import type { Found } from './found.js';

export interface FolderContent {
  /** The folder's name as typed, which is how a snapshot names it. */
  typed: string;
  /** The folder, which is open, under the name `.`. */
  at: Location;
  stats: FileStats;
  names: string[];
  excluded: Set<string>;
  look: (name: string) => FileStats | undefined;
}

export interface FolderPlan {
  listing: string[] | undefined;
  toVisit: string[];
  /**
   * The files that are not visited and have other names. Each is stored as a link if another of its names is stored.
   */
  unchangedLinks?: Map<string, FileStats>;
  /** Called with each file as it was stored, before the next is visited. */
  visited?(name: string, stats: FileStats): void;
  /** Called with the names that could not be stored exactly. */
  missed?(names: Set<string>): void;
}

export interface Changes {
  planFolder(folder: FolderContent): FolderPlan;
  /** Whether every plan will have all files visited, but for those that are excluded or left out. */
  readonly storesAll: boolean;
  /** Predicts which names a folder's plan will leave out, whether they have changed or not. */
  leftOutOf?(folder: Location, stats: FileStats): ((name: string) => boolean) | undefined;
  /** Decides for a file that is itself a source, and so is in no folder's plan. */
  wantsNamed?(file: Found): boolean;
  /** Called for each such file that is now stored exactly, or had no need to be. */
  noteNamed?(typed: string, stats: FileStats): void;
}
