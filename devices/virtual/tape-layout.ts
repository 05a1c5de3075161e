import { closeSync, existsSync, fstatSync, openSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { isLocked } from '../../shared/system/file-lock.js';
import { scanImage } from './image-scan.js';
import { ImageView } from './image-view.js';
import { loadIndex } from './index-file.js';
import { FrameReader } from './simh.js';
import type { TapeIndex } from './tape-index.js';
import { readSettings, settingsPathOf } from './tape-settings.js';
import { MAX_SEGMENTS, type TapeLayout } from './tape-store.js';
import { markerPathOf, WriteMarker } from './write-marker.js';

interface Scan extends Pick<TapeLayout, 'files' | 'fileCount'> {
  /** Whether the last file has no filemark yet. */
  isOpen: boolean;
  /** Each view extends it by what has been appended. */
  index: TapeIndex;
}

interface Writer {
  isAlive: boolean;
  /** Each writer makes a marker of its own, at this time. */
  since: number;
  syncedTo: number | undefined;
}

interface KnownImage {
  size: number;
  changed: number;
  /** The writer at the last look, and the time of that look. */
  writer: Writer | undefined;
  lookedAt: number;
  scan: Promise<Scan>;
}

/** After a longer time, a writer whom nobody saw may have replaced all that was known. */
const WATCHED_MS = 3000;

/** Reads the layout without taking a lock or changing anything. */
async function scan(path: string, syncedTo: number | undefined): Promise<Scan> {
  const fd = openSync(path, 'r');
  try {
    const hints = { syncedTo, ours: existsSync(settingsPathOf(path)) };
    const index =
      loadIndex(path, fd) ?? (await scanImage(new FrameReader(fd, fstatSync(fd).size), basename(path), hints));
    const isOpen = index.startOfFile(index.end.file) < index.end.item;
    const fileCount = index.end.file + Number(isOpen);
    const ends = Array.from(
      { length: Math.min(fileCount, MAX_SEGMENTS) },
      (_, file) => (file === MAX_SEGMENTS - 1 ? index.end : index.nearest(index.endOfFile(file))).bytes,
    );
    return { files: ends.map((end, file) => end - (ends[file - 1] ?? 0)), fileCount, isOpen, index };
  } finally {
    closeSync(fd);
  }
}

/** A killed writer leaves its marker, but not its lock. On a protected tape the marker outlasts later readers too. */
function writerOf(path: string): Writer | undefined {
  const marker = statSync(markerPathOf(path), { throwIfNoEntry: false });
  if (!marker) return undefined;
  const fd = openSync(path, 'r');
  try {
    const isAlive = !readSettings(path)?.writeProtected && isLocked(fd);
    return { isAlive, since: marker.birthtimeMs, syncedTo: new WriteMarker(path, fd).read() };
  } finally {
    closeSync(fd);
  }
}

function onlyAppends(writer: Writer | undefined, known: KnownImage, size: number): boolean {
  if (!writer?.isAlive || size < known.size) return false;
  if (writer.since !== known.writer?.since && performance.now() - known.lookedAt > WATCHED_MS) return false;
  return writer.syncedTo === known.writer?.syncedTo || (writer.syncedTo ?? size) >= known.size;
}

/**
 * Remembers each tape's layout until its image changes.
 * An image that is being written is not scanned again until its writer has finished.
 */
export class TapeLayouts {
  private readonly known = new Map<string, KnownImage>();

  async of(image: string): Promise<TapeLayout> {
    const { known, growth, writing } = this.look(realpathSync(image));
    const { files, fileCount, isOpen } = await known.scan;
    // A writer syncs at each filemark.
    const version = writing ? `synced to ${known.writer?.syncedTo}` : `changed at ${known.changed}`;
    const state = { writing, unfinished: isOpen && !writing, version };
    if (growth <= 0) return { files, fileCount, ...state };
    if (!isOpen) return { files: [...files, growth], fileCount: fileCount + 1, ...state };
    return { files: [...files.slice(0, -1), (files.at(-1) ?? 0) + growth], fileCount, ...state };
  }

  async view(path: string): Promise<ImageView> {
    const scanned = await this.look(path).known.scan;
    const view = await ImageView.open(path, scanned.index);
    scanned.index = view.index;
    return view;
  }

  private look(path: string): { known: KnownImage; growth: number; writing: boolean } {
    const { size, ctimeMs: changed } = statSync(path);
    const writer = writerOf(path);
    const last = this.known.get(path);
    const isUnchanged = last?.changed === changed && last.size === size;
    const isValid = last !== undefined && (isUnchanged || onlyAppends(writer, last, size));
    const scanned = isValid ? last : { size, changed, scan: scan(path, writer?.syncedTo) };
    const known = { ...scanned, writer, lookedAt: performance.now() };
    this.known.set(path, known);
    return { known, growth: size - known.size, writing: writer?.isAlive ?? false };
  }
}
