import type { Reporter } from '../reporter.js';
import type { FileStats } from '../system/paths.js';
import type { Location } from '../system/location.js';

/** An object as the walk has found it. */
export interface Found {
  at: Location;
  /** The source's name as typed, followed by the names that lead down to the object. */
  typed: string;
  /** The name in the archive, before any transform. */
  name: string;
  stats: FileStats;
  /** Whether the object is itself a source, and was not found in a folder. */
  isSource: boolean;
  /** Set for a folder that the walk keeps open. */
  fd?: number | undefined;
  listing?: string[] | undefined;
  opened?: OpenedFile | undefined;
}

/** A file that was opened ahead of the walk, which also closes it. */
export interface OpenedFile {
  fd: number;
  stats: FileStats;
  flags: number | undefined;
}

export const REMOVED = 'the file was removed before it was read';
export const REPLACED = 'the file was replaced while it was read; back it up again when it is at rest';

export function reportGone(name: string, reason: string, reporter: Reporter): void {
  reporter.addProblem({ name, code: 'ERR_CHANGED', reason, severity: 'inexact', warning: 'file-removed' });
}
