import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A socket's whole path may have about 100 bytes. */
const LONGEST_FOLDER = 70;

let folder: string | undefined;

/** A temporary folder, which is made on first use and removed when `run` ends. */
export function privateFolder(): string {
  if (folder) return folder;
  const made = mkdtempSync(join(Buffer.byteLength(tmpdir()) < LONGEST_FOLDER ? tmpdir() : '/tmp', 'tapewire-'));
  process.once('exit', () => rmSync(made, { recursive: true, force: true }));
  folder = made;
  return made;
}
