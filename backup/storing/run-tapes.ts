// The tapes that one run writes: which may be used next, where on it a volume starts, and that each is found again.
import type { Drive } from '../../archive/drive/drive.js';
import type { MountedTape } from '../../archive/drive/mounted-tape.js';
import { copyIdIn } from '../../archive/tar/volume-header.js';
import {
  wrongVolume,
  type VolumeHooks,
  type PlacedVolume,
  type VolumeOptions,
} from '../../archive/volumes/volume-changer.js';
import { newTapeId } from '../../shared/device/backup-label.js';
import { isDiskFullError, type OpenFlags } from '../../shared/device/device.js';
import { isLtfs, LTFS_REFUSAL } from '../../shared/device/ltfs.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { copyNameOf } from '../names/copy-names.js';
import { labelText, type ArchiveLabel, type VolumeLabel } from '../names/labels.js';
import { isSameTape, NAME_WITHOUT_BACKUPS, nameAfter, type TapeRef, type TapeIdentity } from '../names/tape-names.js';
import { isLoneTape } from '../plan/drive-places.js';
import { volumeRefsOf, volumesOfRuns, type Run, type VolumeRef, type TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import type { TapePool } from '../rotation/pool.js';
import { HealthReporter } from '../tapes/health-reporter.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { identify } from '../tapes/tape-identity.js';
import { DISK_FULL, StackAndBlanks, TAPE_FULL, TAPE_OF_COPY, type TapeSupply } from '../tapes/tape-supply.js';
import { stateOfVolume, wholeVolumesAmong } from '../tapes/volume-state.js';
import { fetchTarget, isTarget, cannotOverwrite, type OverwriteTarget } from './overwrite-target.js';
import { overwriteTape } from './overwrite.js';
import { TapeChecks, type TapeCheckOptions } from './tape-checks.js';

export interface RunResources {
  drive: Drive;
  catalog: Catalog;
  /** All that the run builds on. */
  chain: Run[];
  /** The runs that must not be overwritten: `chain`, and the chain that the run was first meant to build on. */
  spared: Run[];
  /** Chooses the tapes, if the plan rotates them. */
  pool: TapePool | undefined;
  /** The tape that is to be overwritten. */
  target: OverwriteTarget | undefined;
  /** Patterns for the blank tapes that are meant for a copy. */
  othersTapes?: string[] | undefined;
  /** Set if the run is written as a copy. */
  copyId?: string;
}

interface TapePosition extends TapeRef {
  file: number;
}

const MAX_USELESS_BLANKS = 3;

/** Two copies on one tape are no two copies. A pool reads the labels itself. */
function refuseTapeOfCopy(address: string, { beginning }: MountedTape): void {
  const copyId = beginning && copyIdIn(beginning.record);
  if (copyId === undefined) return;
  const next = 'to reuse it, run "tapewire forget --tape", and erase it';
  throw wrongVolume(address, `${TAPE_OF_COPY} ${copyNameOf(copyId)}; ${next}`);
}

export class RunTapes {
  readonly used = new Set<string>();
  /** Where the run's latest volume starts, until that tape is full. */
  last: TapePosition | undefined;
  private readonly filled: string[] = [];
  private isAtIndex = false;
  private hasSeenTape = false;
  private uselessBlanks = 0;
  /** The run's volumes on the current tape that have not yet been found again. */
  private unconfirmed: VolumeRef[] = [];
  private readonly drive: Drive;
  private readonly supply: TapeSupply;
  readonly health: HealthReporter;
  private readonly checks: TapeChecks;

  constructor(
    private readonly runId: string,
    private readonly resources: RunResources,
    private readonly options: BackupContext & TapeCheckOptions,
  ) {
    const { drive, catalog, chain, pool } = resources;
    this.drive = drive;
    this.supply = pool ?? new StackAndBlanks(drive, catalog, this.used, resources.othersTapes);
    this.health = new HealthReporter(options);
    this.checks = new TapeChecks(drive.address, catalog, chain, options);
  }

  /** Returns options that write an archive after the run's others. Each stored volume is added to `archive`. */
  writing(label: ArchiveLabel): { archive: TapeArchive; options: VolumeOptions & VolumeHooks & { label: string } } {
    const { copyId } = this.resources;
    const archive: TapeArchive = {
      format: CURRENT_FORMAT,
      label: labelText(label),
      ...(copyId && { copyId }),
      volumes: [],
    };
    let position: TapePosition | undefined;
    let hasTaken = false;
    const options: VolumeOptions & VolumeHooks = {
      nextVolume: ({ rejected }) => (rejected ? undefined : this.drive.address),
      openVolume: async (number, refusal) => {
        if (position && !hasTaken) this.noteNothingTaken(position);
        const full = position && (await this.leaveFullTape(position.tape, refusal));
        position = this.last
          ? await this.continueOn(this.last)
          : await this.mountNew({ ...label, volume: number, copyId }, full);
        this.last = position;
        hasTaken = false;
        return this.placed(this.drive.tape!, position);
      },
      // This is not called for a tape that took no data.
      onVolume: (layout) => {
        if (!position) return;
        hasTaken = true;
        archive.volumes.push({ ...position, layout });
        this.unconfirmed.push(volumeRefsOf(archive).at(-1)!);
      },
    };
    return { archive, options: { ...options, label: archive.label } };
  }

  async beginIndex(): Promise<void> {
    this.isAtIndex = true;
    await this.noteTapes();
  }

  /** An archive that was broken off need not be found again. */
  skipConfirming(archive: TapeArchive): void {
    this.unconfirmed = this.unconfirmed.filter((ref) => ref.archive !== archive);
  }

  /** Reopens the drive, and finds the run's volumes on its tape as a restore will. */
  async confirm(): Promise<void> {
    const { drive } = this;
    const volumes = this.unconfirmed.splice(0);
    if (volumes.length === 0) return;
    let whole: VolumeRef[] = [];
    const look = async (tape: MountedTape): Promise<void> => {
      [whole] = await Promise.all([wholeVolumesAmong(tape, volumes), this.health.report(tape)]);
    };
    try {
      const tape = await drive.open({ access: 'read' }, look);
      for (const ref of volumes) if (!whole.includes(ref)) await this.findAgain(tape, ref);
    } catch (error) {
      throw toTapeError(error, { address: drive.address });
    } finally {
      await drive.leave();
    }
  }

  /** Reports the drive's alerts, which may explain a failure. Never throws. */
  async reportHealth(): Promise<void> {
    await this.drive.leave();
    const flags: OpenFlags = { access: 'read', nonBlocking: true };
    const tape = await this.drive.openAtOnce(flags, (opening) => this.health.report(opening)).catch(() => undefined);
    await tape?.close().catch(() => undefined);
  }

  private async findAgain(tape: MountedTape, ref: VolumeRef): Promise<void> {
    const { volume, label } = ref;
    const { state, file } = await stateOfVolume(tape, ref);
    if (file !== volume.file) this.drive.notice(`"${label}" is file ${file}, not ${volume.file}`);
    volume.file = file;
    if (state === 'whole') return;
    await this.health.report(tape);
    const next = 'see that nothing else uses the drive, or try another tape';
    throw new TapeError('ERR_NOT_FOUND_AGAIN', `"${label}" was written, but cannot be found again; ${next}`);
  }

  /**
   * If another archive follows, a filemark ends this one: that stores it as surely as a close, and keeps the position.
   */
  private placed(tape: MountedTape, { tapeId }: TapePosition): PlacedVolume {
    const { device, status } = tape;
    const end: PlacedVolume['end'] = ({ goesOn }) =>
      (goesOn && !this.isAtIndex ? device.operate('weof') : tape.close()).catch((error: unknown) => {
        throw toTapeError(error, { operation: 'write' });
      });
    return { device, status, tapeId, copyId: this.resources.copyId, end };
  }

  /** Limits the blank tapes that take no data. With a full disk, a hook that makes tapes would run for ever. */
  private noteNothingTaken({ file }: TapePosition): void {
    if (file === 0) this.uselessBlanks++;
    if (this.uselessBlanks < MAX_USELESS_BLANKS) return;
    const next = 'check the room on the disk that holds them, and that a tape is larger than a record';
    throw new TapeError('ERR_NO_ROOM', `${MAX_USELESS_BLANKS} blank tapes have taken nothing; ${next}`);
  }

  /** Returns the error that says why another tape is needed. */
  private async leaveFullTape(name: string, refusal: TapeError | undefined): Promise<TapeError> {
    await this.confirm();
    this.last = undefined;
    if (refusal && isDiskFullError(refusal)) return new TapeError(DISK_FULL, `the disk under the tape ${name} is full`);
    this.filled.push(name);
    await this.noteTapes();
    return new TapeError(TAPE_FULL, `the tape ${name} is full`);
  }

  /** Notes the run as interrupted. If it is never committed, a later run may then overwrite its labels. */
  private noteTapes(): Promise<void> {
    const { runId: id, used, filled, isAtIndex } = this;
    const { dropped } = this.resources.catalog;
    return dropped.note({
      id,
      cause: 'interrupted',
      // A copy may have tried this run before.
      tapes: [...new Set([...(dropped.find(id)?.tapes ?? []), ...used])],
      full: [...filled],
      isAtIndex,
    });
  }

  private get flags(): OpenFlags {
    const { pool, target } = this.resources;
    return { access: 'read-write', create: isLoneTape(this.drive.address), overwrite: Boolean(pool ?? target) };
  }

  /** The first tape is loaded only when there is something to write. */
  private async mountNew(label: VolumeLabel, full: TapeError | undefined): Promise<TapePosition> {
    const { drive, supply } = this;
    const { target } = this.resources;
    const known = full ?? (await supply.begin());
    if (target && !this.hasSeenTape) await fetchTarget(drive, target);
    return drive.mount(
      {
        take: () => this.takeTape(label),
        question: (refusal) => supply.question(refusal),
        fetch: (refusal, question) => supply.fetch(refusal, question),
        triesAnother: supply.triesAnother?.bind(supply),
        giveUp: (refusal, failure) => supply.giveUp(refusal, failure),
      },
      known,
    );
  }

  /** Returns the next position on the tape. Reopens the drive if the last archive was read back or broken off. */
  private async continueOn(last: TapePosition): Promise<TapePosition> {
    const { drive } = this;
    if (drive.tape) return { ...last, file: last.file + 1 };
    const tape = await drive.open(this.flags);
    // While the head stands where the last archive left it, a cartridge need not be rewound to be named.
    const isUndisturbed = tape.name === undefined && tape.status.fileNumber === last.file + 1;
    const { name } =
      isUndisturbed || tape.name !== undefined ? tape : await identify(tape, this.resources.catalog.runs);
    if (!isUndisturbed && !isSameTape(last, { name, id: tape.id || undefined })) {
      const reason = `the tape ${last.tape} was changed or overwritten during the run; see that nothing else uses the drive`;
      throw new TapeError('ERR_NOT_FOUND_AGAIN', reason, { address: drive.address });
    }
    return { ...last, file: await this.goToAppend(tape, { rewinds: !isUndisturbed }) };
  }

  private async goToAppend(tape: MountedTape, how?: { rewinds: boolean }): Promise<number> {
    const file = await tape.goToAppend(how);
    if (file !== undefined) return file;
    const reason = 'the tape is damaged, so nothing is added to it; "tapewire verify" names the damaged files';
    throw wrongVolume(this.drive.address, reason);
  }

  /** Checks a tape that the run has not yet used, and moves to where the volume is to start. */
  private async takeTape(label: VolumeLabel): Promise<TapePosition> {
    const { drive, used } = this;
    const look = (tape: MountedTape): Promise<unknown> =>
      Promise.all([tape.lookAtBeginning(), this.health.report(tape)]);
    const tape = await drive.open(this.flags, look);
    const identity = await identify(tape, this.resources.catalog.runs);
    const { name: oldName } = identity;
    if (oldName !== undefined && used.has(oldName)) throw wrongVolume(drive.address, `the tape ${oldName} is full`);
    const { target, copyId } = this.resources;
    if (!target && copyId === undefined) await this.checks.noteIfCatalogWasLost(tape, identity, label.plan);
    await this.checkAndEmpty(tape, identity);
    const keepsName = !tape.beginning?.isBlank && oldName !== NAME_WITHOUT_BACKUPS;
    const name = (keepsName ? oldName : tape.name) ?? nameAfter(label);
    const tapeId = await this.idFor(tape, keepsName ? identity : { ...identity, id: identity.id ?? newTapeId() });
    const file = await this.goToAppend(tape);
    used.add(name);
    await this.noteTapes();
    return { tape: name, tapeId, file };
  }

  /**
   * A cartridge has the id of its first label, and none if that is of an older format. A virtual tape without an id of
   * its own takes the one in its labels, unless it is a copy of another.
   */
  private async idFor(tape: MountedTape, identity: TapeIdentity): Promise<string | undefined> {
    if (tape.id !== '') return identity.id;
    const noted = volumesOfRuns(this.resources.catalog.runs).findLast((volume) => isSameTape(volume, identity))?.tapeId;
    const id = noted ?? newTapeId();
    await tape.device.tapeId(id);
    return id;
  }

  private async checkAndEmpty(tape: MountedTape, identity: TapeIdentity): Promise<void> {
    const { address } = this.drive;
    const { catalog, pool, spared, target } = this.resources;
    const isBlank = tape.beginning?.isBlank === true;
    if (!pool) refuseTapeOfCopy(address, tape);
    const overwrites = target !== undefined && isTarget(target, identity);
    if (target && !overwrites && !isBlank && !this.hasSeenTape) {
      throw cannotOverwrite(address, `the tape ${identity.name} is not the one that was in the drive at the start`);
    }
    this.hasSeenTape = true;
    // A tape that the pool refuses may be the very one that has lost the run's lower level.
    await this.checks.checkBase(tape, identity, { followsFullTape: this.used.size > 0 });
    await pool?.prepare(tape, identity);
    if (overwrites && identity.name !== undefined) {
      const needed = [this.runId, ...spared.map(({ id }) => id)];
      await overwriteTape(tape, { address, identity, target, catalog, needed, onNotice: this.options.onNotice });
    }
    // LTFS expects its index to be the last thing on the tape, so even an append would break the volume.
    if (tape.beginning && isLtfs(tape.beginning.record)) throw wrongVolume(address, LTFS_REFUSAL);
  }
}
