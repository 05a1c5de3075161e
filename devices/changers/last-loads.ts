// DIR/loads/CHANGER-DRIVE.json notes the slot from which a library's drive was loaded, since not every library does.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../shared/system/errors.js';
import { serialNumberOf } from '../real/st-node.js';
import { FileNote } from '../virtual/file-note.js';
import { isCount, readSideFile, sideFileText, type FieldChecks } from '../virtual/side-file.js';
import type { LastLoad } from './source-slots.js';

const CHECKS: FieldChecks<LastLoad> = {
  slot: isCount,
  barcode: (value) => value === undefined || typeof value === 'string',
};

/** Loads that could not be noted, as on a full disk, by the path of their note. */
const unsaved = new Map<string, LastLoad>();

/** The number of a device can change at a reboot, and its serial number does not. */
function changerKeyOf(changer: string): string {
  const { rdev } = statSync(changer);
  return serialNumberOf(rdev) || String(rdev);
}

export class LastLoads {
  constructor(
    private readonly dataFolder: string,
    private readonly changer: string,
  ) {}

  /** A note that cannot be read leaves the choice of a slot to the library. */
  read(drive: number): LastLoad | undefined {
    const path = this.pathOf(drive);
    return unsaved.get(path) ?? attempt(() => readSideFile(path, CHECKS));
  }

  /** Never throws, since a full disk must not stop a restore. */
  async save(drive: number, load: LastLoad): Promise<void> {
    const path = this.pathOf(drive);
    await this.remove(drive);
    await new FileNote(path).write(sideFileText(load)).catch(() => unsaved.set(path, load));
  }

  async remove(drive: number): Promise<void> {
    const path = this.pathOf(drive);
    unsaved.delete(path);
    await new FileNote(path).remove().catch(() => undefined);
  }

  private pathOf(drive: number): string {
    return join(this.dataFolder, 'loads', `${encodeURIComponent(changerKeyOf(this.changer))}-${drive}.json`);
  }
}
