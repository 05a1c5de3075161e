// Works out which slot each loaded cartridge belongs in. For a cartridge without a barcode, that slot is its name.
// mtx prints the first empty slots for drives whose source the library does not know, and does not say so.
import type { Inventory, LibraryDrive } from './mtx-output.js';

/** What Tapewire has last loaded into a drive. */
export interface LastLoad {
  slot: number;
  barcode?: string | undefined;
}

/** Both are by the drive's number. */
export interface SourceEvidence {
  /** The sources that the library has given when it was asked directly. */
  reported: (number | undefined)[];
  lastLoads: (LastLoad | undefined)[];
}

/** Returns the inventory with sources that are empty slots, and differ from drive to drive. */
export function withTrueSources({ drives, slots }: Inventory, { reported, lastLoads }: SourceEvidence): Inventory {
  const loaded = drives.filter(({ full }) => full);
  const empty = slots.filter(({ full }) => !full);
  const emptyStorage = empty.filter(({ mailSlot }) => !mailSlot).map(({ slot }) => slot);
  const mayBeMadeUp = emptyStorage.slice(0, loaded.length);
  const unclaimed = new Set(empty.map(({ slot }) => slot));
  // The surest comes first, so that no guess takes a slot that is known to be another cartridge's.
  const ways: ((drive: LibraryDrive) => number | undefined)[] = [
    ({ drive, source = 0 }) => (source === reported[drive] || !mayBeMadeUp.includes(source) ? source : undefined),
    ({ drive, barcode }) => (lastLoads[drive]?.barcode === barcode ? lastLoads[drive]?.slot : undefined),
    ({ source }) => source,
    () => emptyStorage.find((slot) => unclaimed.has(slot)),
  ];
  const sources = new Map<LibraryDrive, number>();
  for (const way of ways) {
    for (const drive of loaded.filter((each) => !sources.has(each))) {
      const slot = way(drive);
      if (slot !== undefined && unclaimed.delete(slot)) sources.set(drive, slot);
    }
  }
  return { slots, drives: drives.map((drive) => ({ ...drive, source: sources.get(drive) })) };
}
