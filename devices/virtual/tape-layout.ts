import { closeSync, existsSync, fstatSync, openSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { scanImage } from './image-scan.js';
import { loadIndex } from './index-file.js';
import { FrameReader } from './simh.js';
import { settingsPathOf } from './tape-settings.js';
import { MAX_SEGMENTS, type TapeLayout } from './tape-store.js';
import { markerPathOf } from './write-marker.js';

interface ScannedLayout extends Omit<TapeLayout, 'writing'> {
  /** Whether the last file has no filemark yet. */
  isOpen: boolean;
}

/** Reads the layout without taking a lock or changing anything. */
async function readLayout(path: string): Promise<ScannedLayout> {
  const fd = openSync(path, 'r');
  try {
    const index =
      loadIndex(path, fd) ??
      (await scanImage(new FrameReader(fd, fstatSync(fd).size), basename(path), {
        syncedTo: undefined,
        ours: existsSync(settingsPathOf(path)),
      }));
    const isOpen = index.startOfFile(index.end.file) < index.end.item;
    const fileCount = index.end.file + Number(isOpen);
    const ends = Array.from(
      { length: Math.min(fileCount, MAX_SEGMENTS) },
      (_, file) => (file === MAX_SEGMENTS - 1 ? index.end : index.nearest(index.endOfFile(file))).bytes,
    );
    return { files: ends.map((end, file) => end - (ends[file - 1] ?? 0)), fileCount, isOpen };
  } finally {
    closeSync(fd);
  }
}

/**
 * Remembers each tape's layout until its image changes.
 * An image that is being written is not scanned again until its writer has finished.
 */
export class TapeLayouts {
  private readonly known = new Map<string, { size: number; changed: number; layout: Promise<ScannedLayout> }>();

  async of(image: string): Promise<TapeLayout> {
    const path = realpathSync(image);
    const { size, ctimeMs: changed } = statSync(path);
    const writing = existsSync(markerPathOf(path));
    let entry = this.known.get(path);
    if (!entry || (entry.changed !== changed && (!writing || size < entry.size))) {
      entry = { size, changed, layout: readLayout(path) };
      this.known.set(path, entry);
    }
    const { files, fileCount, isOpen } = await entry.layout;
    const growth = size - entry.size;
    if (growth <= 0) return { files, fileCount, writing };
    if (!isOpen) return { files: [...files, growth], fileCount: fileCount + 1, writing };
    return { files: [...files.slice(0, -1), (files.at(-1) ?? 0) + growth], fileCount, writing };
  }
}
