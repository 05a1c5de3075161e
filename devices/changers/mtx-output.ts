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
  /** The slot that its cartridge came from. If the library knows none that is empty, mtx makes one up. */
  source?: number | undefined;
}

export interface Inventory {
  drives: LibraryDrive[];
  slots: Slot[];
}

const HEADING = /Storage Changer .*:(\d+) Drives, (\d+) Slots(?: \( (\d+) Import)?/;
const DRIVE_LINE = /^ *Data Transfer Element (\d+):(Full|Empty)(?: \(Storage Element (\d+) Loaded\))?(.*)$/gm;
const SLOT_LINE = /^ *Storage Element (\d+)( IMPORT\/EXPORT)?:(Full|Empty)(.*)$/gm;

/** An empty slot or drive can have a volume tag all the same. */
function barcodeIn(state: string | undefined, restOfLine = ''): string | undefined {
  const tag = /:VolumeTag ?=(.*?)(?::AlternateVolumeTag|$)/.exec(restOfLine)?.[1]?.trim();
  return state === 'Full' && tag ? tag : undefined;
}

/**
 * mtx leaves out slots that are not installed, but keeps their places before the mail slots. It then prints those places
 * as empty slots, in place of as many mail slots, and would move a cartridge for them to the element with the address 0.
 */
function withoutPhantoms(slots: Slot[], mailSlotCount: number): Slot[] {
  const storage = slots.filter(({ mailSlot }) => !mailSlot);
  const realStorage = slots.length - mailSlotCount;
  const phantoms = new Set(storage.slice(realStorage).filter(({ full }) => !full));
  return slots.filter((slot) => !phantoms.has(slot));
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
  const [, driveCount, slotCount, mailSlotCount = 0] = HEADING.exec(output) ?? [];
  if (drives.length === Number(driveCount) && slots.length === Number(slotCount)) {
    return { drives, slots: withoutPhantoms(slots, Number(mailSlotCount)) };
  }
  throw new TapeError('EIO', 'what "mtx status" printed is not a whole inventory; run it yourself to see why');
}

const JAMMED = 'the robot is stuck or has failed; see its panel, and clear any jam';
/** For these failures mtx prints one line of its own, and no sense data. */
const LINE_CAUSES: [RegExp, string][] = [
  [
    /is Already Full$|^Drive \d+ Full/,
    'the place that the cartridge should go to is full; run "mtx inventory", and try again',
  ],
  [/is Empty$/, 'the place that the cartridge should come from is empty; run "mtx inventory", and try again'],
  [/^Drive needs offline/, 'the drive has not ejected its cartridge; run "mt offline", and try again'],
  [/^Cleaning Cartridge/, 'it is a cleaning cartridge; give it a barcode that starts with CLN, or take it out'],
  [/^(Invalid|illegal) <[\w-]+> argument/, 'the library has lost a magazine or a drive meanwhile; see its panel'],
  [/^no (Storage Elements|Data Transfer Element) reported/, 'the library has no magazine or no drive; see its panel'],
];
const SENSE_CAUSES: Record<string, string> = {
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
  const line = lines.at(-1)?.trim() ?? '';
  const words = [line.slice(0, 200), key && `${key} ${code}`].filter(Boolean).join(', ');
  const byLine = LINE_CAUSES.find(([pattern]) => pattern.test(line))?.[1];
  const cause =
    byLine ?? SENSE_CAUSES[code] ?? KEY_CAUSES[key] ?? "check the changer's name and permissions, and see its panel";
  return `${words || 'it gave no reason'}: ${cause}`;
}
