// A hand-over to the thread pool costs more than a transfer to or from the page cache, so those run in place. Once
// a call has had to wait for the disk, the next ones go to the pool, where they delay no other connection.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { afterBytes, totalBytes, type Allocate } from '../shared/system/buffers.js';
import { attempt, hasCode, TapeError } from '../shared/system/errors.js';
import { noteShortLived } from '../shared/system/young-garbage.js';
import { KIB, MIB } from '../shared/text/sizes.js';

const IN_PLACE_BYTES = 4 * MIB;
/** A call that took so long has waited for the disk. */
export const SLOW_MS = 20;
export const POOLED_MS = 1000;
let pooledUntil = 0;

/** Returns undefined, without calling, if the transfer belongs in the pool. */
function inPlace(bytes: number, position: number | null, transfer: () => number): number | undefined {
  const start = performance.now();
  if (position === null || bytes > IN_PLACE_BYTES || start < pooledUntil) return undefined;
  const count = transfer();
  if (performance.now() - start > SLOW_MS) pooledUntil = performance.now() + POOLED_MS;
  return count;
}

const pooledRead = promisify(fs.read);
const pooledWrite = promisify(fs.writev);
export const openFile = promisify(fs.open);
export const closeFile = promisify(fs.close);
export const syncFile = promisify(fs.fdatasync);
export const truncateFile = promisify(fs.ftruncate);

function shortLivedMemory(bytes: number): Buffer {
  noteShortLived(bytes);
  return Buffer.allocUnsafe(bytes);
}

/** Makes one read call, so it may return less than `size`. */
export async function readAt(
  fd: number,
  size: number,
  position: number | null,
  allocate: Allocate = shortLivedMemory,
): Promise<Buffer> {
  const bytes = allocate(size);
  const count =
    inPlace(size, position, () => fs.readSync(fd, bytes, 0, size, position)) ??
    (await pooledRead(fd, bytes, 0, size, position)).bytesRead;
  // A small result must not pin a large buffer while it waits in a queue.
  return count < size / 2 ? Buffer.from(bytes.subarray(0, count)) : bytes.subarray(0, count);
}

/** Writes until all is written or a call fails, and returns how far it came. */
export async function writeAt(
  fd: number,
  parts: Uint8Array[],
  position: number | null,
): Promise<{ written: number; error?: unknown }> {
  const total = totalBytes(parts);
  let written = 0;
  try {
    while (written < total) {
      const at = position === null ? undefined : position + written;
      const rest = written === 0 ? parts : afterBytes(parts, written);
      const count =
        inPlace(total, position, () => fs.writevSync(fd, rest, at)) ?? (await pooledWrite(fd, rest, at)).bytesWritten;
      if (count === 0) throw new TapeError('ENOSPC', 'no space left on device');
      written += count;
    }
    return { written };
  } catch (error) {
    return { written, error };
  }
}

export function isDiskFull(error: unknown): boolean {
  // Node 20 has no name for EDQUOT.
  return hasCode(error, 'ENOSPC', 'EDQUOT', 'EFBIG', 'Unknown system error -122');
}

/** Returns the free bytes on the disk under `path`, if they can be learned. */
export function diskFree(path: string | Buffer): number | undefined {
  const stats = attempt(() => fs.statfsSync(path));
  return stats && stats.bavail * stats.bsize;
}

/** Returns the bytes that can be reserved on the disk under `path`: only a share, as others write there too. */
export function diskRoom(path: string | Buffer): number {
  return Math.max(0, Math.floor((diskFree(path) ?? 0) / 4) - 64 * KIB);
}
