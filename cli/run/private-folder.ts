import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** A socket's whole path may have about 100 bytes. */
const LONGEST_FOLDER = 70;

let folder: string | undefined;
let isKept = false;

/** A temporary folder, which is made on first use and removed when `run` ends. The dot hides it from `rm /tmp/*`. */
export function privateFolder(): string {
  if (folder) return folder;
  const parent = resolve(tmpdir());
  const made = mkdtempSync(join(Buffer.byteLength(parent) < LONGEST_FOLDER ? parent : '/tmp', '.tapewire-'));
  process.once('exit', () => {
    if (!isKept) rmSync(made, { recursive: true, force: true });
  });
  folder = made;
  return made;
}

export function keepPrivateFolder(): void {
  isKept = true;
}
