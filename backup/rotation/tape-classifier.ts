// Decides by the labels on the tape in the drive what a rotating plan may do with it. The catalog only suggests tapes.
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { hasCode, reasonOf, type TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { Findings } from '../catalog/findings.js';
import { copyNameOf, MAIN_COPY } from '../names/copy-names.js';
import { isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { volumeRefsOf, tapeArchivesOf } from '../records/run.js';
import { INDEX_PART, parseLabel } from '../names/labels.js';
import { ownLabelNames } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import { cataloguedVolumesOn } from '../tapes/audit.js';
import { findAtCatalogPosition } from '../tapes/label-search.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import type { Shelf } from './shelf.js';

export interface TapeUse {
  use: 'append' | 'blank' | 'recycle';
  /** The ids in the labels that were read. */
  runs: Set<string>;
}

export class TapeClassifier {
  private readonly ownNames: string[];
  private readonly runs = new Set<string>();
  private readonly labels = new Map<string | undefined, number>();

  constructor(
    private readonly tape: MountedTape,
    private readonly identity: TapeIdentity & { name: string },
    private readonly known: { plan: Plan; catalog: Catalog; shelf: () => Shelf },
  ) {
    this.ownNames = ownLabelNames(known.plan);
  }

  /** Throws `ERR_WRONG_VOLUME` if the tape must be left alone. Moves the head. */
  async classify(): Promise<TapeUse> {
    const { tape } = this;
    const isBlank = tape.beginning?.isBlank === true;
    try {
      if (!isBlank && (await this.goToUnknownPart())) for await (const start of tape.starts()) this.check(start);
    } catch (error) {
      throw hasCode(error, 'ERR_STUCK', 'ERR_BLOCK_SIZE') ? this.refusal(reasonOf(error)) : error;
    }
    await this.clearLostMarks();
    const { runs } = this;
    const shelf = this.known.shelf();
    const hasKeptRun =
      shelf.keptOn(this.identity.name).length > 0 || [...shelf.kept.keys()].some(({ id }) => runs.has(id));
    if (hasKeptRun) return { use: 'append', runs };
    return { use: isBlank ? 'blank' : 'recycle', runs };
  }

  /**
   * Moves past the last volume of a tape with kept runs, or else rewinds. Returns false if nothing follows that volume.
   * Reading every label each night would take long, and an append cannot destroy what lies before it.
   */
  private async goToUnknownPart(): Promise<boolean> {
    const { tape, identity, known } = this;
    const hasKeptRun = known.shelf().keptOn(identity.name).length > 0;
    const last = hasKeptRun ? cataloguedVolumesOn(identity, known.catalog.runs).at(-1) : undefined;
    if (last && tape.end?.file === last.volume.file + 1 && !tape.end.isUnended) return false;
    const start = last && (await findAtCatalogPosition(tape, last));
    const isBehindIt = start !== undefined && (start.ended || (await tape.passFile()) === 'there');
    if (!isBehindIt) await tape.rewind();
    return true;
  }

  private refusal(reason: string): TapeError {
    return wrongVolume(this.known.plan.tape, reason);
  }

  private check({ file, readError, bytes, label: text }: FileStart): void {
    const { catalog } = this.known;
    if (readError !== undefined) throw this.refusal(`its file ${file} cannot be read; ${this.tape.adviceIfUnreadable}`);
    if (bytes.length === 0) return;
    const label = parseLabel(text);
    if (!label) throw this.refusal(`its file ${file} is no backup of Tapewire's`);
    if (!this.ownNames.includes(label.plan)) throw this.refusal(`it holds backups of the plan "${label.plan}"`);
    const copy = copyNameOf(label.copyId);
    if (copy !== (this.known.plan.copyName ?? MAIN_COPY)) {
      throw this.refusal(`it belongs to the copy ${copy}; to reuse it, forget it and erase it`);
    }
    this.runs.add(label.run);
    this.labels.set(text, file);
    const note = catalog.dropped.find(label.run);
    // A copy may have written the run before, index and all.
    const isOutdated = note?.isAtIndex === false && label.part === INDEX_PART && copy === MAIN_COPY;
    if (catalog.find(label.run) || (note && !isOutdated)) return;
    const next = 'run "tapewire restore --rebuild-catalog" if that was lost';
    throw this.refusal(`it holds the backup ${label.run}, which is not in the catalog; ${next}`);
  }

  /** Volumes that were marked as lost are here after all: the earlier check saw another tape with the same name. */
  private async clearLostMarks(): Promise<void> {
    const { catalog } = this.known;
    const findings = new Findings();
    for (const ref of catalog.runs.flatMap(tapeArchivesOf).flatMap(volumeRefsOf)) {
      const file = this.labels.get(ref.label);
      if (file !== undefined && isSameTape(ref.volume, this.identity)) findings.noteFound(ref, file);
    }
    await findings.noteIn(catalog);
  }
}
