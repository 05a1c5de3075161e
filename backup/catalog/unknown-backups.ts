// A plan's first backup may meet earlier ones on its tape. The catalog was lost then, and only a rebuild finds them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../shared/system/errors.js';
import { removeNote, saveNote } from './note-file.js';

export const UNKNOWN_BACKUPS_FILE = 'unknown-backups';

export function noteUnknownBackups(catalog: string, tape: string): Promise<void> {
  return saveNote(join(catalog, UNKNOWN_BACKUPS_FILE), tape);
}

/** Returns the name of the tape on which they were met. */
export function tapeWithUnknownBackups(catalog: string): string | undefined {
  return ignoring(['ENOENT'], () => readFileSync(join(catalog, UNKNOWN_BACKUPS_FILE), 'utf8'));
}

export function forgetUnknownBackups(catalog: string): void {
  removeNote(join(catalog, UNKNOWN_BACKUPS_FILE));
}
