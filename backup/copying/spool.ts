// With one drive, a run is read into a folder before the tape is changed to write it.
import { createReadStream, createWriteStream, mkdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { crc32 } from '../../shared/system/crc32.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { formatSize, MIB } from '../../shared/text/sizes.js';
import { SPOOL_PREFIX } from '../names/copy-names.js';
import { fingerprintOf } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import type { SourceBytes } from './source-bytes.js';

/** The catalog may be on the same disk, and must still be able to take the run. */
const SPARE_BYTES = 64 * MIB;

export class Spool {
  private readonly folder: string;
  private files = 0;

  /** The folder's name is always the same, so that what a killed job has left is removed by the next. */
  constructor(
    copy: Plan,
    private readonly parent = copy.catalog,
  ) {
    this.folder = join(parent, SPOOL_PREFIX + fingerprintOf(copy).slice(0, 8));
  }

  /** Empties the spool. Throws unless it has room for that many bytes. */
  begin(bytes: number): void {
    let free;
    try {
      this.clear();
      mkdirSync(this.folder, { mode: 0o700 });
      const { bavail, bsize } = statfsSync(this.folder);
      free = bavail * bsize;
    } catch (error) {
      throw this.unusable(reasonOf(error));
    }
    if (free < bytes + SPARE_BYTES) {
      throw this.unusable(`it has ${formatSize(free)} free, and needs ${formatSize(bytes + SPARE_BYTES)}`);
    }
  }

  /** Stores all of the source, and returns a function that reads it again. */
  async add(source: SourceBytes): Promise<() => SourceBytes> {
    this.files++;
    const path = join(this.folder, String(this.files));
    let crc = 0;
    const summed = async function* (): SourceBytes {
      for await (const bytes of source) {
        crc = crc32(bytes, crc);
        yield bytes;
      }
    };
    await pipeline(summed, createWriteStream(path, { mode: 0o600, highWaterMark: MIB })).catch((error: unknown) => {
      throw error instanceof TapeError ? error : this.unusable(reasonOf(error));
    });
    return () => this.read(path, crc);
  }

  clear(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }

  private async *read(path: string, crc: number): SourceBytes {
    let found = 0;
    try {
      for await (const bytes of createReadStream(path, { highWaterMark: MIB }) as AsyncIterable<Buffer>) {
        found = crc32(bytes, found);
        yield bytes;
      }
    } catch (error) {
      throw this.unusable(reasonOf(error));
    }
    if (found !== crc) throw this.unusable('a file has changed in it');
  }

  private unusable(why: string): TapeError {
    const start = `with one drive, a backup is copied through the folder ${this.parent}, which cannot take it (${why})`;
    return new TapeError('ERR_SPOOL', `${start}; name another as the copy's "spool", or use a second drive`);
  }
}
