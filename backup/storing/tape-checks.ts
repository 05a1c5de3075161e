// The checks before a run writes to a tape: that the tape is readable, and still has its part of the run's chain.
import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import type { ReporterOptions } from '../../archive/reporter.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { hasCode, toTapeError } from '../../shared/system/errors.js';
import { unusableBase } from '../catalog/base.js';
import type { Catalog } from '../catalog/catalog.js';
import { noteUnknownBackups } from '../catalog/unknown-backups.js';
import { parseLabel } from '../names/labels.js';
import { isNamedByContent, isSameTape, NAME_WITH_UNREADABLE_START, type TapeIdentity } from '../names/tape-names.js';
import { dataVolumesOf, type Run } from '../records/run.js';
import { TapeAudit } from '../tapes/audit.js';
import { catalogNameOf, labelIn } from '../tapes/tape-identity.js';

export interface TapeCheckOptions extends Pick<ReporterOptions, 'onNotice'> {
  /** Confirms that a cartridge which the catalog does not know has never contained this plan's backups. */
  newTape?: boolean | undefined;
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
  async checkBase(tape: MountedTape, identity: TapeIdentity, { followsFullTape = false }): Promise<void> {
    const { address, catalog, chain, options } = this;
    const needed = chain.flatMap(dataVolumesOf);
    // Before its library was named to Tapewire, a cartridge was known by its content, and not by its barcode.
    const goesByContent = tape.name === undefined || needed.some(isNamedByContent);
    if (goesByContent && identity.nameByContent === NAME_WITH_UNREADABLE_START) {
      const next = tape.adviceIfUnreadable;
      throw wrongVolume(address, `the start of the tape cannot be read, so nothing is written to it; ${next}`);
    }
    try {
      await new TapeAudit(tape, identity, catalog, options.onNotice).check(chain);
    } catch (error) {
      throw hasCode(error, 'ERR_BLOCK_SIZE') ? wrongVolume(address, toTapeError(error).reason) : error;
    }
    if (needed.some((volume) => volume.tape === identity.name && !isSameTape(volume, identity))) {
      throw unusableBase(`this backup would build on the tape ${identity.name}, and this is another of that name`);
    }
    if (goesByContent) this.checkUnknownCartridge(identity.nameByContent, followsFullTape);
  }

  /** Call this for a tape that is not to be overwritten. `plan` is the name in the run's own labels. */
  async noteIfCatalogWasLost({ beginning }: MountedTape, { name = '' }: TapeIdentity, plan: string): Promise<void> {
    const { catalog, options } = this;
    if (catalog.runs.length > 0 || !beginning || beginning.isBlank) return;
    const first = parseLabel(await labelIn(beginning.record));
    if (first?.plan !== plan || first.copyId !== undefined || catalog.dropped.find(first.run)) return;
    await noteUnknownBackups(catalog.folder, name);
    const next = 'run "tapewire restore --rebuild-catalog" to get them back';
    options.onNotice?.(`warning: the tape ${name} has backups of this plan that the catalog lacks; ${next}`);
  }

  /** Overwriting its first backup renames a cartridge, so an unknown cartridge may once have had the chain. */
  private checkUnknownCartridge(name: string | undefined, followsFullTape: boolean): void {
    const [base] = this.chain;
    if (!base || this.options.newTape || catalogNameOf(name, this.catalog.runs)) return;
    // After a full tape, a blank one is what the run has asked for.
    if (name === undefined && followsFullTape) return;
    const itsTape = base.archives[0]?.volumes[0]?.tape;
    const advice = 'pass --new-tape for one that is not';
    throw unusableBase(`the catalog does not know this cartridge, which may be ${itsTape} written over (${advice})`);
  }
}
