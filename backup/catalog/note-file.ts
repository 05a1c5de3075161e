// A note is a small file about one run, in a folder of the catalog that exists only once it is needed.
import { mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { replaceFile } from '../../shared/system/durable-file.js';
import { unwritableCatalog, writingCatalog } from '../records/catalog-errors.js';

export async function saveNote(path: string, text: string): Promise<void> {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    await replaceFile(path, text);
  } catch (error) {
    throw unwritableCatalog(path, error);
  }
}

export function removeNote(path: string): void {
  writingCatalog(path, () => rmSync(path, { force: true }));
}
