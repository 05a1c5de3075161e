// The TapeAlert flags of a tape drive, in words.
import type { TapeAlert } from '../../../shared/device/health.js';

type Meaning = [severity: TapeAlert['severity'], about: 'cartridge' | 'drive', text: string];

const MEANINGS: Record<number, Meaning> = {
  1: ['warning', 'cartridge', 'the drive has trouble reading, and has slowed down; clean it, or try another tape'],
  2: ['warning', 'cartridge', 'the drive has trouble writing, so less fits; clean it, or try another tape'],
  3: ['warning', 'cartridge', 'a read or a write has failed for good; verify what is on this tape'],
  4: ['critical', 'cartridge', 'the cartridge is bad; copy what you need from it, and retire it'],
  5: ['critical', 'cartridge', 'reading has failed; try another tape, to see whether the drive is the cause'],
  6: ['critical', 'cartridge', 'writing has failed; try another tape, to see whether the drive is the cause'],
  7: ['warning', 'cartridge', 'the cartridge is worn out; copy what you need from it, and retire it'],
  8: ['warning', 'cartridge', 'the cartridge is not of data grade; use another'],
  9: ['critical', 'cartridge', 'a write to a protected cartridge was tried; slide its tab or load another'],
  10: ['information', 'drive', 'the cartridge could not be ejected, because the drive is locked'],
  11: ['information', 'cartridge', 'the drive holds a cleaning cartridge'],
  12: ['information', 'cartridge', 'the drive cannot use this kind of cartridge'],
  13: ['critical', 'cartridge', 'the tape has snapped; discard the cartridge'],
  14: ['critical', 'drive', 'a tape has snapped inside the drive; have the drive repaired'],
  15: ['warning', 'cartridge', "the cartridge's memory chip has failed; do not write to it again"],
  16: ['critical', 'cartridge', 'the cartridge was ejected while it was in use; verify what was being written'],
  17: ['warning', 'cartridge', 'this drive can only read this kind of cartridge'],
  18: ['warning', 'cartridge', "the tape's directory is damaged, so spacing is slow; read the whole tape to mend it"],
  19: ['warning', 'cartridge', 'the cartridge is nearly worn out; replace it soon'],
  20: ['critical', 'drive', 'clean the drive now'],
  21: ['warning', 'drive', 'clean the drive soon'],
  22: ['critical', 'drive', 'the cleaning cartridge is spent; clean the drive with a new one'],
  23: ['critical', 'drive', 'the cleaning cartridge is of the wrong kind; clean the drive with another'],
  26: ['warning', 'drive', "the drive's fan has failed; have it repaired"],
  27: ['warning', 'drive', "the drive's power supply has failed; have it repaired"],
  30: ['critical', 'drive', 'the drive has a hardware error; reset it'],
  31: ['critical', 'drive', 'the drive has failed its self-test; turn it off and on, or have it repaired'],
  32: ['warning', 'drive', 'the link to the host has errors; check the cables'],
  33: ['critical', 'cartridge', 'the operation has failed; eject the cartridge and load it again'],
  34: ['warning', 'drive', 'an update of the firmware has failed; try it again'],
  35: ['warning', 'drive', 'the air is too damp or too dry for the drive'],
  36: ['warning', 'drive', 'the drive is too hot or too cold; check its cooling'],
  37: ['warning', 'drive', "the drive's voltage is out of range; check its power supply"],
  38: ['critical', 'drive', 'the drive expects to fail soon; have it repaired'],
  39: ['warning', 'drive', "the drive may be defective; run its maker's diagnostics"],
  49: ['information', 'cartridge', "the cartridge's capacity has been set below its full size"],
  51: ['warning', 'cartridge', "the tape's directory was damaged at unloading; read the whole tape to mend it"],
  52: ['critical', 'cartridge', "the tape's system area could not be written; copy what you need from it"],
  53: ['critical', 'cartridge', "the tape's system area could not be read; copy what you need from it"],
  54: ['critical', 'cartridge', 'the start of the data cannot be found; check the kind of cartridge'],
  55: ['critical', 'cartridge', 'the cartridge could not be loaded; try again, or try another'],
  56: ['critical', 'drive', 'the cartridge could not be unloaded; have the drive repaired'],
  59: ['warning', 'cartridge', 'the write-once cartridge may have been tampered with; do not trust it'],
  60: ['warning', 'cartridge', 'overwriting a write-once cartridge was tried; append to it, or load another'],
};
const UNKNOWN: Meaning = ['warning', 'drive', "the drive reports a problem; look its number up in the drive's manual"];

export const CLEAN_NOW = 20;

export function alertOf(flag: number): TapeAlert {
  const [severity, , text] = MEANINGS[flag] ?? UNKNOWN;
  return { flag, severity, text };
}

export function concernsCartridge(flag: number): boolean {
  const [, about] = MEANINGS[flag] ?? UNKNOWN;
  return about === 'cartridge';
}
