// A file's times show a change only if the clock has moved on, and the file's pages were clean.
import { fdatasyncSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt } from '../../shared/system/errors.js';
import { syncFileSystem } from '../system/file-calls.js';
import type { FileStats } from '../system/paths.js';
import { NANOSECONDS } from '../tar/member.js';

/** File times come from a clock that lags by up to one tick of the kernel. */
const CLOCK_TICK_MS = 15;
/** A file system that keeps whole seconds stamps a change up to two of them early. */
const COARSE_TICK_MS = 2000;

/** Returns the time, in milliseconds, from which a change gives the file another ctime. */
export function settlesAt(ctimeNs: bigint): number {
  return Number(ctimeNs) / 1e6 + (ctimeNs % NANOSECONDS === 0n ? COARSE_TICK_MS : CLOCK_TICK_MS);
}

/** How long a second change would still leave the file's times as they are. A ctime far ahead is another clock's. */
export function unsettledMs({ ctimeNs }: FileStats): number {
  const left = settlesAt(ctimeNs) - Date.now();
  return left > 0 && left < 2 * (settlesAt(ctimeNs) - Number(ctimeNs) / 1e6) ? left : 0;
}

/** Files that were changed just before a backup would otherwise be stored again by the next. */
export function letClockTick(): Promise<void> {
  return sleep(CLOCK_TICK_MS + 1);
}

/** A write through a memory map changes a file's times only if the page was clean. */
export class DirtyPages {
  /** When each device was written out. */
  private readonly syncedAt = new Map<bigint, number>();

  /** Call before the file is read. A failure to write is the concern of the program that owns the file. */
  writeOut(fd: number, { dev, ctimeNs }: FileStats): void {
    const syncedAt = this.syncedAt.get(dev);
    if (syncedAt === undefined) {
      this.syncedAt.set(dev, Date.now());
      attempt(() => syncFileSystem(fd));
    } else if (settlesAt(ctimeNs) > syncedAt) attempt(() => fdatasyncSync(fd));
  }
}
