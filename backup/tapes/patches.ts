// Mended parts of an archive, kept in a temporary file that has no name.
import { mkdtemp, open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Range } from '../frames/frame-table.js';
import type { StoredBytes } from './volumes-reader.js';

/** A range of the archive, and where it lies in the file. */
export interface Patch extends Range {
  at: number;
}

function noRoom(error: unknown): never {
  throw new TapeError(
    'ERR_HURT',
    `it cannot be mended in ${tmpdir()} (${reasonOf(error)}); set TMPDIR to a folder with room`,
  );
}

export class Patches {
  /** In the order of the archive. */
  readonly all: Patch[] = [];
  private file: FileHandle | undefined;
  private size = 0;

  /** Returns the position of new room in the file. */
  async reserve(bytes: number): Promise<number> {
    if (!this.file) {
      const folder = await mkdtemp(join(tmpdir(), 'tapewire-mend-')).catch(noRoom);
      this.file = await open(join(folder, 'patches'), 'wx+', 0o600)
        .catch(noRoom)
        .finally(() => rm(folder, { recursive: true }));
    }
    this.size += bytes;
    return this.size - bytes;
  }

  async write(at: number, bytes: Buffer): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      const { bytesWritten } = await this.file!.write(bytes, done, bytes.length - done, at + done).catch(noRoom);
      done += bytesWritten;
    }
  }

  /** Returns a mebibyte at most. What was never written reads as zeros. */
  async read(at: number, most: number): Promise<Buffer> {
    const bytes = Buffer.alloc(Math.min(most, MIB));
    await this.file!.read(bytes, 0, bytes.length, at);
    return bytes;
  }

  /** Returns the archive with the patches in place. */
  over(stored: StoredBytes): StoredBytes {
    return {
      bytesAt: async (offset) => {
        const patch = this.firstEndingAfter(offset);
        if (patch && patch.start <= offset) return this.read(patch.at + offset - patch.start, patch.end - offset);
        return (await stored.bytesAt(offset))?.subarray(0, (patch?.start ?? Infinity) - offset);
      },
      get volumeEnd() {
        return stored.volumeEnd;
      },
      noteDamage: () => stored.noteDamage(),
      stop: () => stored.stop(),
    };
  }

  async close(): Promise<void> {
    await this.file?.close();
    this.file = undefined;
  }

  private firstEndingAfter(offset: number): Patch | undefined {
    let low = 0;
    for (let high = this.all.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.all[middle]!.end > offset) high = middle;
      else low = middle + 1;
    }
    return this.all[low];
  }
}
