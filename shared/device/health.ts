// What a drive says about itself and its cartridge.
import { counted } from '../text/counted.js';
import { formatSize } from '../text/sizes.js';

export interface TapeAlert {
  /** The number of the TapeAlert flag, from 1 to 64. */
  flag: number;
  severity: 'information' | 'warning' | 'critical';
  /** What is wrong, and what to do. */
  text: string;
  /** When the flag was seen, for a drive that clears a flag once it is read. The cause may be gone since. */
  reported?: string;
}

export interface ErrorCounts {
  corrected?: number;
  uncorrected?: number;
}

/** A field is present only if the drive reports it. */
export interface DriveHealth {
  /** The maker, the model and the firmware's version. */
  drive?: string;
  driveSerial?: string;
  cartridgeSerial?: string;
  /** How often the cartridge has been loaded. */
  loads?: number;
  /** The drive's estimate, in bytes before compression. */
  roomLeft?: number;
  capacity?: number;
  /** For a virtual tape: the free bytes on its disk. */
  diskFree?: number;
  readErrors?: ErrorCounts;
  writeErrors?: ErrorCounts;
  /** The list is empty if the drive supports TapeAlert and no flag is set. */
  alerts?: TapeAlert[];
  /** Why the drive could not be queried, and what to do. The name is part of the wire format and the library. */
  obstacle?: string;
}

export function alertText({ flag, text, reported }: TapeAlert): string {
  return `${text} (TapeAlert ${flag}${reported === undefined ? '' : `, reported at ${reported}`})`;
}

function roomText({ roomLeft, capacity }: DriveHealth): string | undefined {
  if (roomLeft === undefined) return undefined;
  return `about ${formatSize(roomLeft)}${capacity === undefined ? '' : ` of ${formatSize(capacity)}`}`;
}

function errorsText(counts: ErrorCounts = {}): string {
  const kinds = (['corrected', 'uncorrected'] as const).filter((kind) => counts[kind] !== undefined);
  return kinds.map((kind) => `${counts[kind]} ${kind}`).join(', ');
}

function loadsText(loads: number): string {
  return loads === 1 ? 'loaded once' : `loaded ${counted(loads, 'time')}`;
}

function joined(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(', ');
}

/** Returns a topic and a text for each known field, apart from the alerts that are set. */
export function healthRows(health: DriveHealth): [string, string][] {
  const { drive, driveSerial, cartridgeSerial, loads } = health;
  const rows: [string, string | undefined][] = [
    ['drive', joined(drive, driveSerial && `serial ${driveSerial}`)],
    ['cartridge', joined(cartridgeSerial && `serial ${cartridgeSerial}`, loads !== undefined && loadsText(loads))],
    ['room left', roomText(health)],
    ['read errors', errorsText(health.readErrors)],
    ['write errors', errorsText(health.writeErrors)],
    ['alerts', health.alerts?.length === 0 ? 'none' : undefined],
    ['health', health.obstacle],
  ];
  return rows.filter((row): row is [string, string] => Boolean(row[1]));
}
