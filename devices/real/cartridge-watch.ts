// The st driver fails one call when a cartridge is swapped under an open drive. The next goes to the new cartridge, at
// its start, and so does the filemark of the close.
import { TapeError } from '../../shared/system/errors.js';
import { identityIn, readCartridgeMemory, type CartridgeIdentity } from './health/pages.js';
import { SENSE_KEY, TEST_UNIT_READY, type AskScsi } from './scsi.js';

/** Stands in for the cartridge's memory, where that cannot be read. Its answers may take long. */
export interface CartridgeWitness {
  /** Notes which cartridge the drive has now. */
  remember(): Promise<void>;
  hasLeft(): Promise<boolean>;
}

const MEDIUM_NOT_PRESENT = 0x3a;

export function cartridgeHasLeft(): TapeError {
  return new TapeError('ESTALE', 'the cartridge was taken out while the drive was open; load it, and start again');
}

/** Finds out whether an open drive still has the cartridge that it was opened with. */
export class CartridgeWatch {
  private first: CartridgeIdentity | undefined;
  private isInDoubt = false;
  private isEjected = false;

  constructor(
    private readonly ask: AskScsi,
    private readonly witness: CartridgeWitness,
  ) {}

  /** Call while the drive is ready. Without `needsWitness`, the witness knows only what others ask it. */
  async start({ needsWitness }: { needsWitness: boolean }): Promise<void> {
    this.first = await this.identity();
    if (!this.first && needsWitness) await this.witness.remember();
  }

  /** Call after anything that a swap may have caused. */
  doubt(): void {
    this.isInDoubt = true;
  }

  /** The driver refuses the tape from then on, until a load. */
  noteEject(): void {
    this.isEjected = true;
  }

  /** A load of our own may raise the count of loads, and may bring in another cartridge. */
  noteLoad(): void {
    this.first &&= { serial: this.first.serial };
    this.isEjected = false;
    this.doubt();
  }

  /** Asks only after a doubt, unless `isThorough`: another program may have been told of the swap in our place. */
  async hasLeft({ isThorough = false } = {}): Promise<boolean> {
    const { first } = this;
    if (this.isEjected || !(this.isInDoubt || isThorough)) return false;
    const now = first && (await this.identity());
    const hasLeft = first && now ? !isSameLoad(first, now) : this.isInDoubt && (await this.seemsGone());
    if (now) this.first = now;
    this.isInDoubt = false;
    return hasLeft;
  }

  private async seemsGone(): Promise<boolean> {
    const answer = await this.ask(TEST_UNIT_READY, 0).catch(() => undefined);
    const isEmpty = answer?.sense.key === SENSE_KEY.notReady && answer.sense.code >> 8 === MEDIUM_NOT_PRESENT;
    return isEmpty || this.witness.hasLeft();
  }

  private async identity(): Promise<CartridgeIdentity | undefined> {
    return readCartridgeMemory(this.ask).then(identityIn, () => undefined);
  }
}

/** A cartridge that has been out and in again stands at its start too. */
function isSameLoad(first: CartridgeIdentity, now: CartridgeIdentity): boolean {
  return first.serial === now.serial && (first.loads === undefined || first.loads === now.loads);
}
