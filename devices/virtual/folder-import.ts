// Puts a copy of an image into a data folder. The copy is byte for byte, so damage stays damage and nothing is lost.
import { fchmodSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { hasCode, throwIfAborted } from '../../shared/system/errors.js';
import { makePrivateFolder, PRIVATE_FILE } from '../../shared/system/private-file.js';
import { syncFile } from '../file-io.js';
import type { DataFolder } from './data-folder.js';
import { indexPathOf } from './index-file.js';
import { NamelessFile } from './nameless-file.js';
import { sumsPathOf } from './record-sums.js';
import type { SourceImage } from './source-image.js';
import { settingsPathOf, writeSettings, type TapeSettings } from './tape-settings.js';
import { tapeExists } from './tape-store.js';
import { markerPathOf } from './write-marker.js';

export interface TapeImport {
  source: SourceImage;
  name: string;
  settings: TapeSettings;
  signal: AbortSignal;
}

const READ_ONLY = 0o400;

function removeSideFiles(image: string): void {
  for (const pathOf of [settingsPathOf, indexPathOf, markerPathOf, sumsPathOf]) rmSync(pathOf(image), { force: true });
}

/** The image comes first, since only its name makes the side files ours. Until they are there, its mode protects it. */
async function publish(
  path: string,
  image: NamelessFile,
  sums: NamelessFile | undefined,
  { name, settings }: TapeImport,
): Promise<void> {
  fchmodSync(image.fd, READ_ONLY);
  try {
    image.takeName();
  } catch (error) {
    throw hasCode(error, 'EEXIST') ? tapeExists(name) : error;
  }
  try {
    removeSideFiles(path);
    sums?.takeName();
    await writeSettings(path, settings);
    fchmodSync(image.fd, PRIVATE_FILE);
    await syncFile(image.fd);
  } catch (error) {
    removeSideFiles(path);
    rmSync(path, { force: true });
    throw error;
  }
}

export async function importToFolder(folder: DataFolder, wanted: TapeImport): Promise<void> {
  const { source, name, signal } = wanted;
  const path = folder.imagePath(name);
  makePrivateFolder(dirname(path));
  const image = new NamelessFile(path);
  let sums: NamelessFile | undefined;
  try {
    await image.fillFrom(source.fd, signal);
    if (source.sums) {
      sums = new NamelessFile(sumsPathOf(path));
      await sums.fillFrom(source.sums.table.fd, signal);
    }
    source.checkUnchanged();
    throwIfAborted(signal);
    await publish(path, image, sums, wanted);
  } finally {
    sums?.close();
    image.close();
  }
}
