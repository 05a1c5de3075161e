// A note is a small file of the catalog, whose folder exists only once it is needed. It belongs to the catalog's owner.
import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { replacePrivateFile } from '../../shared/system/durable-file.js';
import { makePrivateFolder } from '../../shared/system/private-file.js';
import { unwritableCatalog, writingCatalog } from '../records/catalog-errors.js';

export async function saveNote(path: string, text: string): Promise<void> {
  try {
    makePrivateFolder(dirname(path));
    await replacePrivateFile(path, text, dirname(path));
  } catch (error) {
    throw unwritableCatalog(path, error);
  }
}

export function removeNote(path: string): void {
  writingCatalog(path, () => rmSync(path, { force: true }));
}
