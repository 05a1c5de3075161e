import type { LastWrite } from '../../shared/device/changer.js';
import { ignoring } from '../../shared/system/errors.js';
import { notBefore, noteOfWrite } from '../last-write.js';
import type { WriteWatcher } from '../real/real-drive.js';
import { ANY_CARTRIDGE, OPEN_NOTE_MS, type CartridgeWrites } from './cartridge-writes.js';

const RENEWAL_MS = OPEN_NOTE_MS / 6;

/** Keeps the note of the cartridge in one open drive, from before its first write until its last. */
export class WriteRecorder implements WriteWatcher {
  private hasAsked = false;
  private open: { barcode: string; lastWrite: LastWrite } | undefined;
  private renewal: NodeJS.Timeout | undefined;
  private saving: Promise<unknown> = Promise.resolve();

  /** `barcodeToNote` returns undefined for a cartridge that needs no note. */
  constructor(
    private readonly writes: CartridgeWrites,
    private readonly writer: string,
    private readonly barcodeToNote: () => Promise<string | undefined>,
  ) {}

  async beforeChange(isAtStart: boolean): Promise<void> {
    // A write at the start may just have given the cartridge its owner.
    if (this.hasAsked && !isAtStart && !this.open?.lastWrite.emptied) return;
    this.hasAsked = false;
    const barcode = this.open?.barcode ?? (await this.barcodeToNote());
    if (barcode !== undefined) {
      const previous = ignoring(['EIO'], () => this.writes.read(barcode))?.lastWrite;
      this.open = { barcode, lastWrite: noteOfWrite(previous, this.writer, isAtStart) };
      await this.save({ isOpen: true });
      this.renewal ??= setInterval(() => void this.save({ isOpen: true }).catch(() => undefined), RENEWAL_MS).unref();
    }
    this.hasAsked = true;
  }

  async afterEmptying(): Promise<void> {
    if (!this.open || this.open.barcode === ANY_CARTRIDGE) return;
    this.open.lastWrite = { ...this.open.lastWrite, emptied: true };
    await this.save({ isOpen: true });
  }

  /** A failure leaves the note open, which only delays recycling. */
  async finish(): Promise<void> {
    clearInterval(this.renewal);
    this.renewal = undefined;
    await this.save({ isOpen: false }).catch(() => undefined);
    this.open = undefined;
    this.hasAsked = false;
  }

  /** Saves run in order, so that a renewal cannot bring an older note back. */
  private async save({ isOpen }: { isOpen: boolean }): Promise<void> {
    const { open } = this;
    if (!open) return;
    open.lastWrite = notBefore(open.lastWrite, Date.now());
    const note = { lastWrite: open.lastWrite, isOpen };
    const saved = this.saving.then(() => this.writes.save(open.barcode, note));
    this.saving = saved.catch(() => undefined);
    await saved;
  }
}
