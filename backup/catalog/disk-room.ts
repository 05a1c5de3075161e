import { statfsSync } from 'node:fs';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { formatSize, KIB } from '../../shared/text/sizes.js';
import type { Catalog } from './catalog.js';

const MIN_CATALOG_ROOM = 32 * KIB;

/** Refuses a catalog whose disk has no room for a run like its latest. */
export function refusalOfFullCatalog({ folder, runs }: Catalog): Refusal | undefined {
  const { bavail, bfree, bsize } = statfsSync(folder);
  const free = (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  let needed = MIN_CATALOG_ROOM;
  for (const { index, snapshot, framing } of runs.at(-1)?.archives ?? []) {
    for (const file of [index, snapshot, framing?.table]) needed += file?.bytes ?? 0;
  }
  if (free >= needed) return undefined;
  return refusal(`the catalog needs about ${formatSize(needed)}, and its disk has ${formatSize(free)}`);
}
