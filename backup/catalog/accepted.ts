// The damage that the user has seen, and has chosen to live with.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../shared/system/errors.js';
import { saveNote } from './note-file.js';

export const ACCEPTED_FILE = 'accepted';

/** Returns a line for each damage. If the file cannot be read, nothing is accepted. */
export function readAccepted(catalog: string): Set<string> {
  return new Set(attempt(() => readFileSync(join(catalog, ACCEPTED_FILE), 'utf8').split('\n')));
}

export function saveAccepted(catalog: string, lines: string[]): Promise<void> {
  return saveNote(join(catalog, ACCEPTED_FILE), lines.map((line) => `${line}\n`).join(''));
}
