// The cartridges of a library by name, and where each may go.
import { isInAnotherDrive, type ListedTape } from '../../shared/device/changer.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import type { Inventory, LibraryDrive } from './mtx-output.js';

export const isCleaningBarcode = (barcode: string | undefined): boolean => /^CLN/i.test(barcode ?? '');

/** The media codes LT to LZ are those of WORM cartridges, which cannot be written over. */
const protectionOf = (barcode: string | undefined): Pick<ListedTape, 'appendOnly'> =>
  /^\w{6}L[T-Z]$/.test(barcode ?? '') ? { appendOnly: true } : {};

/** `own` is the number of the drive that was addressed. */
export function listCartridges({ drives, slots }: Inventory, own: number): ListedTape[] {
  const inDrives = drives
    .filter(({ full }) => full)
    .map(({ drive, barcode, source }) => ({
      name: barcode ?? (source === undefined ? `drive-${drive}` : `slot-${source}`),
      drive,
      loaded: true,
      ...(drive === own && { stackPosition: 0 }),
      ...(source !== undefined && { slot: source }),
      mailSlot: slots.some(({ slot, mailSlot }) => slot === source && mailSlot),
      cleaning: isCleaningBarcode(barcode),
      ...protectionOf(barcode),
    }));
  const inSlots = slots
    .filter(({ full }) => full)
    .map(({ slot, barcode, mailSlot }) => ({
      name: barcode ?? `slot-${slot}`,
      drive: null,
      loaded: false,
      slot,
      mailSlot,
      cleaning: isCleaningBarcode(barcode),
      ...protectionOf(barcode),
    }));
  return [...inDrives, ...inSlots];
}

export function cartridgesNamed(name: string, cartridges: ListedTape[]): ListedTape[] {
  const wanted = name.toLowerCase();
  const inSlot = cartridges.filter(({ slot, drive }) => drive === null && `slot-${slot}` === wanted);
  return inSlot.length > 0 ? inSlot : cartridges.filter((cartridge) => cartridge.name.toLowerCase() === wanted);
}

/** Finds a cartridge by its barcode or as `slot-N`. Throws unless it is in a slot or in the addressed drive. */
export function cartridgeToLoad(name: string, cartridges: ListedTape[]): ListedTape {
  const [cartridge, twin] = cartridgesNamed(name, cartridges);
  if (!cartridge) throw new TapeError('ENOENT', `there is no tape "${name}" in the library; see "tapewire tape list"`);
  if (twin) throw usageError(`two cartridges have the barcode ${name}; name one by its slot, as in slot-${twin.slot}`);
  if (cartridge.cleaning) {
    const next = "clean the drive from the library's panel, or with mtx";
    throw new TapeError('EMEDIUMTYPE', `${cartridge.name} is a cleaning cartridge, and no tape; ${next}`);
  }
  if (isInAnotherDrive(cartridge)) {
    throw new TapeError('EBUSY', `the tape "${name}" is in another drive; unload it there first`);
  }
  return cartridge;
}

/** Returns the slot that the cartridge came from, or else a free one. Never a mail slot, where it could be taken. */
export function homeSlotFor({ source }: LibraryDrive, { slots, drives }: Inventory): number {
  const free = slots.filter(({ full }) => !full);
  const storage = free.filter(({ mailSlot }) => !mailSlot);
  const unreserved = storage.filter(({ slot }) => !drives.some((drive) => drive.full && drive.source === slot));
  const home = free.find(({ slot }) => slot === source) ?? unreserved[0] ?? storage[0];
  if (home) return home.slot;
  throw new TapeError('EBUSY', 'the library has no free slot for the tape in the drive; take a cartridge out');
}

export function freeMailSlot({ slots }: Inventory): number {
  const free = slots.find(({ mailSlot, full }) => mailSlot && !full);
  if (free) return free.slot;
  throw new TapeError('ENOSPC', 'the library has no free mail slot');
}

export function checkSlotIsFree(wanted: number, { slots }: Inventory): void {
  const found = slots.find(({ slot }) => slot === wanted);
  if (!found) throw new TapeError('ENOENT', `there is no slot ${wanted}; the library has 1 to ${slots.length}`);
  if (!found.full) return;
  const free = slots.filter(({ full }) => !full).map(({ slot, mailSlot }) => (mailSlot ? `${slot} (mail)` : slot));
  const next = free.length > 0 ? `try slot ${free.slice(-8).join(' or ')}` : 'so is every other';
  throw new TapeError('EBUSY', `slot ${wanted} is full; ${next}`);
}
