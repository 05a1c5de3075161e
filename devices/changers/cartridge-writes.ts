// DIR/written/BARCODE.json notes the last write to a named user's cartridge.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { LastWrite } from '../../shared/device/changer.js';
import { ignoring } from '../../shared/system/errors.js';
import { HOUR } from '../../shared/text/durations.js';
import type { DriveState } from '../drive-state.js';
import { isLastWrite, notBefore } from '../last-write.js';
import { FileNote } from '../virtual/file-note.js';
import { isBoolean, readSideFile, sideFileText } from '../virtual/side-file.js';

/** Stands for the barcode while the robot is out of order. Such a write counts for every cartridge. */
export const ANY_CARTRIDGE = '';
/** A writer renews its note well within this time, so one that was killed has written nothing later. */
export const OPEN_NOTE_MS = HOUR;

export interface CartridgeNote {
  lastWrite: LastWrite;
  /** Set until the writer has finished. */
  isOpen: boolean;
}

const timeOf = ({ lastWrite, isOpen }: CartridgeNote): number => lastWrite.at + (isOpen ? OPEN_NOTE_MS : 0);

export class CartridgeWrites {
  private readonly folder: string;

  constructor(private readonly state: DriveState) {
    this.folder = join(state.folder, 'written');
  }

  /** Returns the latest time at which the cartridge may have been written. */
  lastWriteOf(barcode: string): LastWrite | undefined {
    // An account with a folder of its own does not learn of the service's writes.
    const note = this.state.isFallback ? undefined : ignoring(['EIO'], () => this.read(barcode));
    if (!note) return undefined;
    const own = notBefore(note.lastWrite, timeOf(note));
    return ignoring(['EIO'], () => {
      const unnamed = this.read(ANY_CARTRIDGE);
      if (!unnamed || timeOf(unnamed) < note.lastWrite.at) return own;
      return { ...notBefore(own, timeOf(unnamed)), emptied: undefined };
    });
  }

  /** Throws `EIO` for a damaged note. */
  read(barcode: string): CartridgeNote | undefined {
    return readSideFile<CartridgeNote>(this.pathOf(barcode), { lastWrite: isLastWrite, isOpen: isBoolean });
  }

  /** A full disk must not stop a backup to a real tape. The old note is then removed, which forbids recycling. */
  async save(barcode: string, note: CartridgeNote): Promise<void> {
    const path = this.pathOf(barcode);
    const outdated = barcode === ANY_CARTRIDGE ? this.folder : path;
    await new FileNote(path).write(sideFileText(note)).catch(() => rm(outdated, { force: true, recursive: true }));
  }

  private pathOf(barcode: string): string {
    // No barcode is encoded with a plus sign.
    return join(this.folder, `${barcode === ANY_CARTRIDGE ? '+any' : encodeURIComponent(barcode)}.json`);
  }
}
