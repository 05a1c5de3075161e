// `tapewire tape import`: checks an image, chooses the new tape's settings, and has its store copy it.
import { basename } from 'node:path';
import { describeContent } from '../../archive/map/content.js';
import { BLOCK } from '../../archive/tar/block.js';
import { tapeIdIn } from '../../archive/tar/volume-header.js';
import { DataFolder } from '../../devices/virtual/data-folder.js';
import { importToFolder, type TapeImport } from '../../devices/virtual/folder-import.js';
import { checkedTapeName, parseVirtualName } from '../../devices/virtual/names.js';
import { SourceImage } from '../../devices/virtual/source-image.js';
import type { TapeIndex } from '../../devices/virtual/tape-index.js';
import { DEFAULT_SETTINGS, type TapeSettings } from '../../devices/virtual/tape-settings.js';
import { tapeExists, type TapeStore } from '../../devices/virtual/tape-store.js';
import { TapeError, toTapeError, usageError } from '../../shared/system/errors.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import { complain } from '../program.js';
import { tapeName, withLocalStore, type ChangerFlags } from './choose-changer.js';
import { untilSignal } from './until-signal.js';

interface ImportFlags extends ChangerFlags {
  image: string;
  name?: string | undefined;
}

const warn = (text: string): void => complain('tapewire', text);

function notAnImage(path: string, content: string | undefined): TapeError {
  const what = content ? `is not a SIMH tape image, but ${content}` : 'is not a SIMH tape image, or has no records';
  const unpacking = content?.includes('compressed') ? 'if it has an image inside, decompress it; else, ' : '';
  const making = `to make an image of it, run "tapewire dd of=new.tap <${shellQuoted(path)}"`;
  return new TapeError('EMEDIUMTYPE', `${path} ${what}; ${unpacking}${making}`);
}

/** An archive that has an image as its last member would pass for a damaged image, so its start is looked at first. */
async function indexOf(source: SourceImage, path: string): Promise<TapeIndex> {
  const content = source.startsAsImage ? undefined : describeContent(source.bytesAt(0, BLOCK));
  const index = content ? undefined : await source.scan();
  if (!index) throw notAnImage(path, content);
  return index;
}

/** A catalog knows a tape by its id. An image that has lost its side files has that in the labels of its backups. */
function idInLabels(source: SourceImage, index: TapeIndex): string | undefined {
  for (const start of source.fileStarts(index, BLOCK)) {
    const id = tapeIdIn(start);
    if (id) return id;
  }
  return undefined;
}

function settingsFor(source: SourceImage, index: TapeIndex): TapeSettings {
  const { id = idInLabels(source, index), owner = null, ...others } = source.settings ?? DEFAULT_SETTINGS;
  return { ...others, id, owner, writeProtected: true };
}

async function copyTo(store: TapeStore, wanted: TapeImport): Promise<void> {
  if (store instanceof DataFolder) return importToFolder(store, wanted);
  const { importToBucket } = await import('../../devices/bucket/bucket-import.js');
  return importToBucket(store.place, wanted, warn);
}

async function importTo(store: TapeStore, path: string, name: string, signal: AbortSignal): Promise<void> {
  const source = SourceImage.open(path);
  try {
    if ((await store.tapes([name])).length > 0) throw tapeExists(name);
    const index = await indexOf(source, path);
    await copyTo(store, { source, name, settings: settingsFor(source, index), signal }).catch((error: unknown) => {
      throw toTapeError(error, { operation: 'import' });
    });
    if (!source.isBroken(index)) return;
    warn(`warning: ${path} is damaged or cut short, and so is the new tape; "tapewire tape map --list" shows where`);
  } finally {
    source.close();
  }
}

export async function importImage(flags: ImportFlags): Promise<void> {
  const { image, file } = flags;
  // A server's requests could only fill a tape that is already on the shelf, and in a drive.
  if (file !== undefined && !parseVirtualName(file)) {
    const onServer = 'copy the image to the server, and run "tapewire tape import" there';
    throw usageError(`import cannot act through -f; ${onServer}, or name the server's bucket with --store`);
  }
  const name = checkedTapeName(tapeName(flags.name ?? basename(image)));
  await withLocalStore(flags, (store) => untilSignal((signal) => importTo(store, image, name, signal)));
}
