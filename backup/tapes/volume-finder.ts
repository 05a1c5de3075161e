// Moves the head to the volumes that a job wants to read, and collects findings about the tapes.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';
import { tapeNotGiven } from '../../archive/drive/tape-search.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Findings } from '../catalog/findings.js';
import { parseLabel, placesText } from '../names/labels.js';
import { isNamedByContent, isSameTape, NAME_WITH_UNREADABLE_START, type TapeRef } from '../names/tape-names.js';
import { tapeArchivesOf, volumeRefsOf, type VolumeRef, type TapeArchive, type Volume } from '../records/run.js';
import { findAtCatalogPosition, findWithDamagedLabel, searchForLabel } from './label-search.js';
import { HealthReporter } from './health-reporter.js';
import type { BackupContext } from './own-drive.js';
import { identify, listedTapeOf } from './tape-identity.js';

interface FoundVolume {
  tape: MountedTape;
  start: FileStart;
}

/** The tapes that one search has had in the drive. */
interface Tried {
  rejections: Set<string>;
  fetched: Set<string>;
}

const reasonIn = ({ code, reason }: TapeError): string => (code === 'ENOMEDIUM' ? 'the drive is empty' : reason);

export class VolumeFinder {
  /** The volumes that were read from another tape than their own. */
  readonly copies = new Map<Volume, TapeRef & { file: number }>();
  /** How often damage has been met. */
  damageCount = 0;
  /** The tapes that were asked for and not given. None is asked for twice. */
  private readonly notGiven = new Map<string, TapeError>();
  private readonly health: HealthReporter;
  private readonly said = new Set<string>();

  /** With `wantsOriginals`, a copy in the drive is read only if the original tape is unavailable. */
  constructor(
    readonly drive: Drive,
    readonly catalog: Catalog,
    readonly findings: Findings,
    readonly context: BackupContext,
    private readonly wantsOriginals = false,
  ) {
    this.health = new HealthReporter(context);
  }

  /**
   * Throws `ERR_NO_TAPE` if the volume's tape is unavailable, `ERR_LOST` if the volume is gone from it, and `ERR_STUCK`
   * if damage stops the search.
   */
  find(ref: VolumeRef): Promise<FoundVolume> {
    const { drive, notGiven } = this;
    const wanted = ref.volume.tape;
    const tried: Tried = { rejections: new Set(), fetched: new Set() };
    return drive.mount({
      take: () =>
        this.lookInDrive(ref, tried).catch(async (error: unknown) => {
          if (hasCode(error, 'ERR_WRONG_VOLUME')) await this.reportHealth();
          throw error;
        }),
      question: (refusal) =>
        notGiven.has(wanted) ? undefined : { action: 'read', tape: wanted, reason: reasonIn(refusal) },
      fetch: () => drive.changer.fetch((tapes) => this.borrow(ref.volume, tapes, tried)),
      giveUp: async (refusal, failure) => {
        const error = failure
          ? new TapeError('ERR_NO_TAPE', `the tape ${wanted} could not be loaded: ${failure.reason}`)
          : (notGiven.get(wanted) ?? tapeNotGiven(drive.address, wanted, reasonIn(refusal)));
        notGiven.set(wanted, error);
        const tape = await this.mounted().catch(orUndefinedOn('ENOMEDIUM', 'EMEDIUMTYPE'));
        const lastChance = tape && (await this.search(tape, ref, false));
        if (lastChance) return lastChance;
        throw error;
      },
    });
  }

  /** Records damage on the tapes that these volumes were read from. Returns their positions, for a message. */
  noteDamage(archive: TapeArchive, volumes: Volume[]): string {
    this.damageCount++;
    for (const volume of volumes) {
      const copy = this.copies.get(volume);
      this.findings.noteDamage(copy ? { on: copy } : { archive, on: volume });
      if (copy) this.sayOnce(`the damage is on the copy ${copy.tape}; load the tape ${volume.tape}, and try again`);
    }
    return this.placesOf(volumes);
  }

  placesOf(volumes: Volume[]): string {
    return placesText(volumes.map((volume) => this.copies.get(volume) ?? volume));
  }

  /** Call this before the tape leaves the drive. Never throws. */
  async reportHealth(): Promise<void> {
    const { tape } = this.drive;
    if (tape && !this.context.signal?.aborted) await this.health.report(tape);
  }

  private async mounted(): Promise<MountedTape> {
    return this.drive.tape ?? this.drive.open({ access: 'read' });
  }

  private async borrow(volume: Volume, tapes: ListedTape[], { fetched }: Tried): Promise<boolean> {
    const { drive } = this;
    // Another tape of its name or its id may be a copy.
    const isLike = ({ name, id }: ListedTape): boolean =>
      name === volume.tape || (id !== undefined && id === volume.tapeId);
    const wanted = listedTapeOf(volume, tapes, this.catalog.runs) ?? tapes.find(isLike);
    if (!wanted) drive.notice(`the changer has no tape ${volume.tape}`);
    if (!wanted || fetched.has(wanted.name) || (wanted.stackPosition === 0 && wanted.name === volume.tape)) {
      return false;
    }
    fetched.add(wanted.name);
    const refused = refusalToLoad(wanted) ?? (await drive.changer.load(wanted.name, { borrows: true }));
    if (refused) drive.notice(`the changer could not load it: ${refused.reason}`);
    return !refused;
  }

  /** Decides without moving the tape. A cartridge without a barcode may be any tape: only its labels identify it. */
  private async mayBeTapeOf(volume: Volume, { name, id }: MountedTape): Promise<boolean> {
    if (name === undefined || isNamedByContent(volume)) return true;
    if (isSameTape(volume, { name, id: id || undefined })) return true;
    const listed = id && id === volume.tapeId ? await this.drive.changer.list() : undefined;
    return listedTapeOf(volume, listed ?? [], this.catalog.runs)?.name === name;
  }

  /** A twin that the catalog knows is read as itself. It must not stand in for the instance that is to mend it. */
  private hasKnownTwin({ name, id }: MountedTape, { label, volume }: VolumeRef): boolean {
    const isHere = (other: Volume): boolean => isSameTape(other, { name, id: id || undefined });
    const run = this.catalog.find(parseLabel(label)?.run);
    const refs = run && !isHere(volume) ? tapeArchivesOf(run).flatMap(volumeRefsOf) : [];
    return refs.some((other) => other.label === label && isHere(other.volume));
  }

  private mayStandIn(tape: MountedTape, ref: VolumeRef): boolean {
    return (!this.wantsOriginals || this.notGiven.has(ref.volume.tape)) && !this.hasKnownTwin(tape, ref);
  }

  private async lookInDrive(ref: VolumeRef, { rejections }: Tried): Promise<FoundVolume> {
    const { volume, label } = ref;
    const tape = await this.mounted();
    const mayBeIt = await this.mayBeTapeOf(volume, tape);
    if (mayBeIt || this.mayStandIn(tape, ref)) {
      const noted = await findAtCatalogPosition(tape, ref).catch((error: unknown) => {
        // The right tape may have the drive's block size, though this one has not.
        if (mayBeIt || !hasCode(error, 'ERR_BLOCK_SIZE')) throw error;
      });
      if (noted) return this.noteFound({ tape, start: noted }, ref, mayBeIt);
    }
    const identity = await identify(tape, this.catalog.runs);
    const { name } = identity;
    const isIt = mayBeIt && (Boolean(tape.id && tape.id === volume.tapeId) || isSameTape(volume, identity));
    const which = name === volume.tape ? 'another tape of that name' : `the tape ${name}`;
    const rejection = `the drive holds ${name === undefined ? 'a blank tape' : which}`;
    // If the same tape is loaded twice, the user takes it for the right one, so it is searched.
    const isWorthSearch = isIt || name === NAME_WITH_UNREADABLE_START || rejections.has(rejection);
    rejections.add(rejection);
    const found = isWorthSearch ? await this.search(tape, ref, isIt) : undefined;
    if (found) return found;
    if (!isIt) throw wrongVolume(this.drive.address, rejection);
    this.findings.noteLost(ref);
    const reason = `the tape ${name} no longer holds "${label}", if ${this.drive.address} is the right drive`;
    throw new TapeError('ERR_LOST', reason);
  }

  /** Searches the whole tape, which may be a copy, or a cartridge whose first label is damaged. */
  private async search(tape: MountedTape, ref: VolumeRef, isIt: boolean): Promise<FoundVolume | undefined> {
    if (!isIt && this.hasKnownTwin(tape, ref)) return undefined;
    const labelled = await searchForLabel(tape, ref);
    const start = labelled ?? (await findWithDamagedLabel(tape, ref, isIt));
    if (!start) return undefined;
    const isAtItsPlace = tape.name === undefined && start.file === ref.volume.file;
    const found = this.noteFound({ tape, start }, ref, isIt || isAtItsPlace);
    if (!labelled) this.noteDamage(ref.archive, [ref.volume]);
    return found;
  }

  private noteFound(found: FoundVolume, ref: VolumeRef, isOwnTape: boolean): FoundVolume {
    const { volume } = ref;
    const { name = 'a cartridge', id } = found.tape;
    const { file } = found.start;
    this.copies.delete(volume);
    if (isOwnTape) {
      this.findings.noteFound(ref, file);
      return found;
    }
    this.copies.set(volume, { tape: name, tapeId: id || undefined, file });
    this.sayOnce(`${name} is not the tape ${volume.tape} that was written, but holds a copy, which is read instead`);
    return found;
  }

  private sayOnce(notice: string): void {
    if (!this.said.has(notice)) this.drive.notice(notice);
    this.said.add(notice);
  }
}
