// Reads what mtx prints.
import { TapeError } from '../../shared/system/errors.js';

export interface Slot {
  /** Counted from 1. Mail slots come last. */
  slot: number;
  mailSlot: boolean;
  full: boolean;
  barcode?: string | undefined;
}

export interface LibraryDrive {
  /** Counted from 0. */
  drive: number;
  full: boolean;
  barcode?: string | undefined;
  /** The slot that its cartridge came from, if the library knows. */
  source?: number | undefined;
}

export interface Inventory {
  drives: LibraryDrive[];
  slots: Slot[];
}

const HEADING = /Storage Changer .*:(\d+) Drives, (\d+) Slots/;
const DRIVE_LINE = /^ *Data Transfer Element (\d+):(Full|Empty)(?: \(Storage Element (\d+) Loaded\))?(.*)$/gm;
const SLOT_LINE = /^ *Storage Element (\d+)( IMPORT\/EXPORT)?:(Full|Empty)(.*)$/gm;

/** An empty slot or drive can have a volume tag all the same. */
function barcodeIn(state: string | undefined, restOfLine = ''): string | undefined {
  const tag = /:VolumeTag ?=([^:]*)/.exec(restOfLine)?.[1]?.trim();
  return state === 'Full' && tag ? tag : undefined;
}

export function parseStatus(output: string): Inventory {
  const drives = [...output.matchAll(DRIVE_LINE)].map(([, drive, state, source, rest]) => ({
    drive: Number(drive),
    full: state === 'Full',
    barcode: barcodeIn(state, rest),
    source: source === undefined ? undefined : Number(source),
  }));
  const slots = [...output.matchAll(SLOT_LINE)].map(([, slot, mail, state, rest]) => ({
    slot: Number(slot),
    mailSlot: mail !== undefined,
    full: state === 'Full',
    barcode: barcodeIn(state, rest),
  }));
  const [, driveCount, slotCount] = HEADING.exec(output) ?? [];
  if (drives.length === Number(driveCount) && slots.length === Number(slotCount)) return { drives, slots };
  throw new TapeError('EIO', 'what "mtx status" printed is not a whole inventory; run it yourself to see why');
}

const JAMMED = 'the robot is stuck or has failed; see its panel, and clear any jam';
const SENSE_CAUSES: Record<string, string> = {
  '3B0D': 'the place that the cartridge should go to is full; run "mtx inventory", and try again',
  '3B0E': 'the place that the cartridge should come from is empty; run "mtx inventory", and try again',
  '5302': 'the drive or the library is locked; run "mt unlock", or see its panel',
  '2000': 'this device is no changer; "lsscsi -g" shows which is',
};
const KEY_CAUSES: Record<string, string> = {
  'Not Ready': 'the library is not ready; close its door and its magazines, and wait for its inventory',
  'Hardware Error': JAMMED,
  'Aborted Command': JAMMED,
};

/** Describes a failure by mtx's last line and, where its sense codes are known, in our own words. */
export function describeFailure(errorOutput: string): string {
  const last = (field: string): string =>
    [...errorOutput.matchAll(new RegExp(`${field} ?= ?(.*)`, 'g'))].at(-1)?.[1]?.trim() ?? '';
  const key = last('Sense Key');
  const code = (last('Sense Code') + last('Sense Qualifier')).toUpperCase();
  const lines = errorOutput.split('\n').filter((line) => line.trim() && !line.includes('Request Sense:'));
  const words = [lines.at(-1)?.trim().slice(0, 200), key && `${key} ${code}`].filter(Boolean).join(', ');
  const cause = SENSE_CAUSES[code] ?? KEY_CAUSES[key] ?? "check the changer's name and permissions, and see its panel";
  return `${words || 'it gave no reason'}: ${cause}`;
}
