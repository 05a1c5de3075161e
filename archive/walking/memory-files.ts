// A file system in memory never writes a page out, so a write through a memory map may leave a file's times as they
// are. There, a checksum of the content is part of a file's state.
import { constants, statfsSync } from 'node:fs';
import { attempt, ignoring } from '../../shared/system/errors.js';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import { fsPath } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { O_NOATIME } from '../system/access-times.js';
import { findExtents } from '../system/file-calls.js';
import { typeOf, type FileStats } from '../system/paths.js';
import { nodePath, type Location } from '../system/location.js';
import { MountPoints } from '../system/mount-points.js';
import { quickCalls } from '../system/quick-calls.js';

/** tmpfs and ramfs. */
const MEMORY_TYPES = [0x01021994, 0x858458f6];
const OVERLAY_TYPE = 0x794c7630;
const { O_RDONLY, O_NONBLOCK, O_NOCTTY } = constants;

function liesInMemory(file: Location, stats: FileStats): boolean {
  const { type } = statfsSync(nodePath(file));
  const upperFolder = type === OVERLAY_TYPE ? new MountPoints().of(stats)?.upperFolder : undefined;
  const written = upperFolder === undefined ? type : (attempt(() => statfsSync(fsPath(upperFolder)).type) ?? type);
  return MEMORY_TYPES.includes(written >>> 0);
}

export class MemoryFiles {
  private readonly calls = quickCalls();
  private readonly isInMemory = new Map<bigint, boolean>();
  private buffer: Buffer | undefined;

  /**
   * Returns a suffix for the file's state, which is empty unless it is in memory. An unreadable file is not stored
   * anyway.
   */
  sumOf(locate: () => Location, stats: FileStats): string {
    if (this.isInMemory.get(stats.dev) === false || typeOf(stats) !== 'file' || stats.size === 0n) return '';
    const file = locate();
    const isInMemory = this.isInMemory.get(stats.dev) ?? attempt(() => liesInMemory(file, stats));
    if (isInMemory !== undefined) this.isInMemory.set(stats.dev, isInMemory);
    return isInMemory ? ` ${attempt(() => this.read(file, Number(stats.size)))}` : '';
  }

  private read(file: Location, size: number): string {
    this.buffer ??= Buffer.allocUnsafeSlow(256 * KIB);
    const open = (flag: number): number => this.calls.open(file, O_RDONLY | O_NONBLOCK | O_NOCTTY | flag, 0);
    const fd = ignoring(['EPERM'], () => open(O_NOATIME)) ?? open(0);
    try {
      const hash = new (xxhash().Xxh64)();
      const extents = size > this.buffer.length ? findExtents(fd, size) : undefined;
      for (const { offset, length } of extents ?? [{ offset: 0, length: size }]) {
        if (offset > 0) hash.update(String(offset));
        for (let done = 0, count = 1; done < length && count > 0; done += count) {
          count = this.calls.read(fd, this.buffer.subarray(0, length - done), offset + done);
          hash.update(this.buffer.subarray(0, count));
        }
      }
      return hexOfXxh64(hash.digest());
    } finally {
      this.calls.close(fd);
    }
  }
}
