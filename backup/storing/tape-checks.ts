// Before a run writes to a tape: is all that it builds on, and that lay on this tape, still there?
import type { JobOptions } from '../../archive/job.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { hasCode, toTapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Run } from '../catalog/run.js';
import type { MountedTape } from '../tapes/mounted-tape.js';
import {
  isNameByContent,
  NAME_WITH_UNREADABLE_START,
  nameByContent,
  notedNameOf,
  tapeNamesIn,
} from '../tapes/tape-name.js';
import { TapeAudit, unusableBase } from './base.js';

export interface TapeCheckOptions extends Pick<JobOptions, 'onNotice'> {
  /** Says that a cartridge which the catalog does not know has never held this plan's backups. */
  newTape?: boolean | undefined;
}

export interface OfferedTape {
  /** A virtual tape's name, or a barcode. */
  ownName: string | undefined;
  /** That, or else the name that its content gives it. A blank cartridge has neither. */
  oldName: string | undefined;
  followsFullTape: boolean;
}

export class TapeChecks {
  /** `chain` is all that the run builds on. */
  constructor(
    private readonly address: string,
    private readonly catalog: Catalog,
    private readonly chain: Run[],
    private readonly options: TapeCheckOptions,
  ) {}

  /** Throws `ERR_BASE` if the run cannot build on its chain, and `ERR_WRONG_VOLUME` if the tape cannot be read. */
  async checkBase(tape: MountedTape, { ownName, oldName, followsFullTape }: OfferedTape): Promise<void> {
    if (oldName !== undefined) await this.audit(tape, oldName);
    if (ownName === undefined) this.checkStrangeCartridge(oldName, followsFullTape);
    else await this.auditUnderFormerName(tape, ownName, followsFullTape);
  }

  private async audit(tape: MountedTape, name: string): Promise<void> {
    const { address, catalog, chain, options } = this;
    if (name === NAME_WITH_UNREADABLE_START) {
      const next = tape.adviceIfUnreadable;
      throw wrongVolume(address, `the start of the tape cannot be read, so nothing is written to it; ${next}`);
    }
    try {
      await new TapeAudit(tape, name, catalog, options.onNotice).check(chain);
    } catch (error) {
      throw hasCode(error, 'ERR_BLOCK_SIZE') ? wrongVolume(address, toTapeError(error).reason) : error;
    }
  }

  /** Before its library was named to Tapewire, a cartridge was known by its content, and not by its barcode. */
  private async auditUnderFormerName(tape: MountedTape, barcode: string, followsFullTape: boolean): Promise<void> {
    const wasNamedByContent = tapeNamesIn(this.chain).some((name) => name !== barcode && isNameByContent(name));
    if (!wasNamedByContent) return;
    const formerName = await this.nameOfCartridge(tape);
    if (formerName !== undefined && formerName !== barcode) await this.audit(tape, formerName);
    this.checkStrangeCartridge(formerName, followsFullTape);
  }

  /** A cartridge loses its name with its first backup, so one that the catalog does not know may have held the chain. */
  private checkStrangeCartridge(name: string | undefined, followsFullTape: boolean): void {
    const [base] = this.chain;
    if (!base || this.options.newTape || notedNameOf(name, this.catalog.runs)) return;
    // Behind a full tape, a blank one is what the run has asked for.
    if (name === undefined && followsFullTape) return;
    const itsTape = base.archives[0]?.volumes[0]?.tape;
    const cure = 'pass --new-tape for one that is not';
    throw unusableBase(`the catalog does not know this cartridge, which may be ${itsTape} written over (${cure})`);
  }

  /** As the catalog has it, if it knows the cartridge. */
  async nameOfCartridge(tape: MountedTape): Promise<string | undefined> {
    const name = await nameByContent(tape);
    return notedNameOf(name, this.catalog.runs) ?? name;
  }
}
