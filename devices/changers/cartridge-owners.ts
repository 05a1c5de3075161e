// DIR/owners/BARCODE.json names the owner of a library's cartridge. A cartridge without such a file is shared.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { ListedTape } from '../../shared/device/changer.js';
import { foreignTapeError } from '../../shared/device/device.js';
import { ignoring } from '../../shared/system/errors.js';
import { isNamedOwner, type TapeUser } from '../tape-user.js';
import { FileNote } from '../virtual/file-note.js';
import { readSideFile, sideFileText } from '../virtual/side-file.js';

const SUFFIX = '.json';

export class CartridgeOwners {
  private readonly folder: string;

  constructor(dataFolder: string) {
    this.folder = join(dataFolder, 'owners');
  }

  withOwner(tape: ListedTape): ListedTape {
    const owner = this.ownerOf(tape.name);
    return owner === undefined ? tape : { ...tape, owner };
  }

  /** Throws if the loaded cartridge may be another user's. The robot is asked only if its answer can matter. */
  async checkLoaded(user: TapeUser, barcode: () => Promise<string | undefined>): Promise<void> {
    const foreign = this.barcodes().filter((name) => !user.mayUse({ name, owner: this.ownerOf(name) }));
    if (foreign.length === 0) return;
    const loaded = await barcode();
    if (loaded === undefined || foreign.includes(loaded)) throw foreignTapeError();
  }

  /** Call before a write at the start of the tape, which leaves nothing of anybody else's on it. */
  async giveIfShared(barcode: string | undefined, { id }: TapeUser): Promise<void> {
    if (barcode === undefined || this.ownerOf(barcode) !== undefined) return;
    await new FileNote(this.pathOf(barcode)).write(sideFileText({ owner: id }));
  }

  /** A cartridge whose owner cannot be read counts too. */
  hasNamedOwners(): boolean {
    return ignoring(['EIO'], () => this.barcodes().some((barcode) => isNamedOwner(this.ownerOf(barcode)))) ?? true;
  }

  ownerOf(barcode: string): string | undefined {
    return readSideFile<{ owner: string }>(this.pathOf(barcode), { owner: (value) => typeof value === 'string' })
      ?.owner;
  }

  private barcodes(): string[] {
    const files = ignoring(['ENOENT'], () => readdirSync(this.folder)) ?? [];
    const names = files.filter((file) => file.endsWith(SUFFIX)).map((file) => file.slice(0, -SUFFIX.length));
    return names.map(decodeURIComponent);
  }

  private pathOf(barcode: string): string {
    return join(this.folder, encodeURIComponent(barcode) + SUFFIX);
  }
}
