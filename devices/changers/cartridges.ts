// The cartridges of a library by name, and where each may go.
import { isInAnotherDrive, type ListedTape } from '../../shared/device/changer.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import type { Inventory, LibraryDrive, Slot } from './mtx-output.js';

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

/** Whether the tape is a cartridge that is named only after where it is. */
export function hasNoBarcode({ name, mailSlot }: ListedTape): boolean {
  return mailSlot !== undefined && /^(slot|drive)-\d+$/.test(name);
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

/** Returns the drive whose cartridge has no barcode, and would lose its name if another went into this slot. */
function driveThatNeeds(slot: number, own: LibraryDrive, { drives }: Inventory): LibraryDrive | undefined {
  return drives.find((other) => other !== own && other.source === slot && other.barcode === undefined);
}

function freeSlotsFor(own: LibraryDrive, inventory: Inventory): Slot[] {
  return inventory.slots.filter(({ slot, full }) => !full && !driveThatNeeds(slot, own, inventory));
}

/** Returns the slot that the cartridge belongs in, or else a free one. That is no mail slot, where it could be taken. */
export function homeSlotFor(own: LibraryDrive, inventory: Inventory): number {
  const home = own.source ?? freeSlotsFor(own, inventory).find(({ mailSlot }) => !mailSlot)?.slot;
  if (home !== undefined) return home;
  throw new TapeError('EBUSY', 'the library has no free slot for the tape in the drive; take a cartridge out');
}

export function freeMailSlot(own: LibraryDrive, inventory: Inventory): number {
  const free = freeSlotsFor(own, inventory).find(({ mailSlot }) => mailSlot);
  if (free) return free.slot;
  throw new TapeError('ENOSPC', 'the library has no free mail slot');
}

export function checkSlotIsFree(wanted: number, own: LibraryDrive, inventory: Inventory): void {
  const found = inventory.slots.find(({ slot }) => slot === wanted);
  if (!found) {
    throw new TapeError(
      'ENOENT',
      `there is no slot ${wanted}; the library has ${counted(inventory.slots.length, 'slot')}`,
    );
  }
  const other = driveThatNeeds(wanted, own, inventory);
  if (!found.full && !other) return;
  const free = freeSlotsFor(own, inventory).map(({ slot, mailSlot }) => (mailSlot ? `${slot} (mail)` : slot));
  const next = free.length > 0 ? `try slot ${free.slice(-8).join(' or ')}` : 'no other is free';
  const state = other ? `is kept for the cartridge in drive ${other.drive}, which has no barcode` : 'is full';
  throw new TapeError('EBUSY', `slot ${wanted} ${state}; ${next}`);
}

/** Throws if the barcode does not tell the drive's cartridge from another in the library. */
export function uniqueBarcodeOf(own: LibraryDrive, { drives, slots }: Inventory): string | undefined {
  const { barcode } = own;
  if (barcode === undefined || ![...drives, ...slots].some((it) => it !== own && it.barcode === barcode)) {
    return barcode;
  }
  throw new TapeError('EINVAL', `two cartridges have the barcode ${barcode}; give one of them another`);
}
