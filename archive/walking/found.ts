import type { Reporter } from '../reporter.js';
import type { FileFacts } from '../system/folders.js';
import type { Location } from '../system/location.js';

/** An object as the walk has found it. */
export interface Found {
  at: Location;
  /** As typed, with the names that lead down to it. */
  typed: string;
  /** In the archive, before any transform. */
  name: string;
  stats: FileFacts;
  /** Whether it was named itself, and not found in a folder. */
  isSource: boolean;
  /** Set for a folder that the walk holds open. */
  fd?: number | undefined;
  listing?: string[] | undefined;
  opened?: OpenedFile | undefined;
}

/** A file that was opened ahead of the walk, which also closes it. */
export interface OpenedFile {
  fd: number;
  stats: FileFacts;
  flags: number | undefined;
}

export const REMOVED = 'the file was removed before it was read';
export const REPLACED = 'the file was replaced while it was read; back it up again when it is at rest';

export function reportGone(name: string, reason: string, reporter: Reporter): void {
  reporter.report({ name, code: 'ERR_CHANGED', reason, severity: 'inexact', warning: 'file-removed' });
}
