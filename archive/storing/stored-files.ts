import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { typeOf, type FileStats } from '../system/paths.js';

export interface StoredFile {
  path: string;
  name: string;
  isFolder: boolean;
  /** The result of `stateOf` when the file was stored. */
  state: string;
  ctime: string;
}

const BATCH_FILES = 2000;

/** Omits the ctime, which also changes when another name of the file is removed. A folder changes with its content. */
export function stateOf(stats: FileStats): string {
  const { dev, ino, mode, uid, gid, size, mtimeNs } = stats;
  const ofAny = `${dev} ${ino} ${mode} ${uid} ${gid}`;
  return typeOf(stats) === 'directory' ? ofAny : `${ofAny} ${size} ${mtimeNs}`;
}

/** The files that are in an archive exactly, in their order. They may be millions, so the list is kept compressed. */
export class StoredFiles {
  private readonly batches: Buffer[] = [];
  private pending: StoredFile[] = [];

  add(path: string, name: string, stats: FileStats): void {
    const isFolder = typeOf(stats) === 'directory';
    this.pending.push({ path, name, isFolder, state: stateOf(stats), ctime: String(stats.ctimeNs) });
    if (this.pending.length < BATCH_FILES) return;
    // The copy frees zlib's larger buffer.
    this.batches.push(Buffer.from(deflateRawSync(JSON.stringify(this.pending), { level: 1 })));
    this.pending = [];
  }

  *[Symbol.iterator](): Generator<StoredFile, void> {
    for (const batch of this.batches) yield* JSON.parse(inflateRawSync(batch).toString()) as StoredFile[];
    yield* this.pending;
  }
}
