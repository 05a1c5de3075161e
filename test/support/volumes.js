import { join } from 'node:path';
import { tempFolder } from './folders.js';

/** More names for volumes than any test fills: v1, v2 and so on, in a new folder. */
export function volumeNames() {
  const folder = tempFolder();
  return Array.from({ length: 90 }, (_, i) => join(folder, `v${i + 1}`));
}
