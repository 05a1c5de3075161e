// The tapes that one run writes: which may be used next, where on it a volume starts, and that each is found again.
import { openAddress } from '../../client/open-address.js';
import { volumeLabel } from '../../archive/tar/volume-header.js';
import { wrongVolume, type OwnOpening, type VolumeOptions } from '../../archive/volumes/volume-changer.js';
import { isDiskFullError, isForeignTapeError, type BulkDevice, type OpenFlags } from '../../shared/device/device.js';
import { hasCode, TapeError, toTapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { tapeArchivesOf, type Run, type TapeArchive, type Volume } from '../catalog/run.js';
import { mayBeShared } from '../formats/old-names.js';
import { CURRENT_FORMAT } from '../formats/versions.js';
import { labelText, type ArchiveLabel, type VolumeLabel } from '../labels.js';
import type { TapePool } from '../rotation/pool.js';
import type { SoughtVolume } from '../tapes/find-volume.js';
import { HealthReporter } from '../tapes/health-reporter.js';
import type { MountedTape } from '../tapes/mounted-tape.js';
import { MAX_CHANGES, openTape, tapeNotGiven, type BackupContext, type TapeRequest } from '../tapes/mounts.js';
import { NAME_WITHOUT_BACKUPS, nameAfter, tapeNamesIn } from '../tapes/tape-name.js';
import { stateOfVolume } from '../tapes/volume-state.js';
import { moveToEnd, refuseLtfs } from './append-place.js';
import { overwriteTape } from './overwrite.js';
import { TapeChecks, type OfferedTape, type TapeCheckOptions } from './tape-checks.js';

export interface RunTapeOptions extends BackupContext, TapeCheckOptions {
  /** Writes each tape from its start. */
  overwrite?: boolean | undefined;
  /** The runs that `overwrite` must leave alone. */
  spared?: Run[];
  /** Chooses the tapes, if the plan rotates them. */
  pool?: TapePool | undefined;
}

const MAX_USELESS_BLANKS = 3;

export class RunTapes {
  readonly used = new Set<string>();
  private readonly filled: string[] = [];
  private isAtIndex = false;
  private uselessBlanks = 0;
  /** Where the run's latest volume starts, until that tape is full. */
  private last: Volume | undefined;
  /** The run's volumes on that tape. */
  private unconfirmed: SoughtVolume[] = [];
  private readonly health: HealthReporter;
  private readonly checks: TapeChecks;

  /** `chain` is all that the run builds on. */
  constructor(
    private readonly address: string,
    private readonly catalog: Catalog,
    private readonly runId: string,
    chain: Run[],
    private readonly options: RunTapeOptions,
  ) {
    this.health = new HealthReporter(options);
    this.checks = new TapeChecks(address, catalog, chain, options);
  }

  /** Call before each archive. A pool loads its first tape only when there is something to write. */
  async begin(): Promise<void> {
    if (this.used.size === 0) await this.options.pool?.begin();
  }

  /** Options that write an archive behind the run's others. Its volumes are noted in `archive` as they are stored. */
  writing(label: ArchiveLabel): { archive: TapeArchive; options: VolumeOptions & OwnOpening & { label: string } } {
    const archive: TapeArchive = { format: CURRENT_FORMAT, label: labelText(label), volumes: [] };
    let place: Volume | undefined;
    let hasTaken = false;
    const options: VolumeOptions & OwnOpening = {
      nextVolume: ({ rejected }) => (rejected ? undefined : this.address),
      openVolume: async (_address, number, refusal) => {
        if (place && !hasTaken) this.noteNothingTaken(place);
        if (place) await this.leaveFullTape(place.tape, refusal);
        const mounted = await this.mountToWrite({ ...label, volume: number });
        place = mounted.place;
        hasTaken = false;
        return mounted.device;
      },
      // A tape that took nothing is no volume, and does not come here.
      onVolume: (layout) => {
        if (!place) return;
        hasTaken = true;
        const volume = { ...place, layout };
        archive.volumes.push(volume);
        this.unconfirmed.push({ archive, volume, label: volumeLabel(archive.label, archive.volumes.length) });
      },
    };
    return { archive, options: { ...options, label: archive.label } };
  }

  async beginIndex(): Promise<void> {
    this.isAtIndex = true;
    await this.noteTapes();
  }

  /** An archive that was broken off need not be found again. */
  disown(archive: TapeArchive): void {
    this.unconfirmed = this.unconfirmed.filter((sought) => sought.archive !== archive);
  }

  /** Finds the run's volumes on the tape in the drive, the way a restore will. */
  async confirm(): Promise<void> {
    if (this.unconfirmed.length === 0) return;
    const tape = await openTape(this.address, { access: 'read' }, this.options);
    try {
      for (const sought of this.unconfirmed.splice(0)) {
        const { file } = sought.volume;
        const isWhole = (await stateOfVolume(tape, sought)) === 'whole';
        if (sought.volume.file !== file) {
          this.options.onNotice?.(`"${sought.label}" is file ${sought.volume.file}, not ${file}`);
        }
        if (isWhole) continue;
        const next = 'see that nothing else uses the drive, or try another tape';
        throw new TapeError('ERR_NOT_FOUND_AGAIN', `"${sought.label}" was written, but cannot be found again; ${next}`);
      }
    } catch (error) {
      throw toTapeError(error, { address: this.address });
    } finally {
      await this.health.report(tape.device);
      await tape.leave();
    }
  }

  /** After the drive has failed, its alerts may say why. It does not throw. */
  async reportHealth(): Promise<void> {
    const flags: OpenFlags = { access: 'read', nonBlocking: true };
    const device = await openAddress(this.address, flags, this.options).catch(() => undefined);
    if (device) await this.health.report(device);
    await device?.close().catch(() => undefined);
  }

  /** When the disk under virtual tapes is full, a command that makes new ones would be run for ever. */
  private noteNothingTaken({ file }: Volume): void {
    if (file === 0) this.uselessBlanks++;
    if (this.uselessBlanks < MAX_USELESS_BLANKS) return;
    const next = 'check the room on the disk that holds them, and that a tape is larger than a record';
    throw new TapeError('ERR_NO_ROOM', `${MAX_USELESS_BLANKS} blank tapes have taken nothing; ${next}`);
  }

  private async leaveFullTape(name: string, refusal: TapeError | undefined): Promise<void> {
    await this.confirm();
    this.last = undefined;
    const isDiskFull = refusal !== undefined && isDiskFullError(refusal);
    const reason = isDiskFull ? `the disk under the tape ${name} is full` : `the tape ${name} is full`;
    if (!isDiskFull) this.filled.push(name);
    await this.noteTapes();
    if (await this.changeTape({ ...this.requestToWrite(reason), isFull: !isDiskFull, isDiskFull })) return;
    if (isDiskFull) throw new TapeError('ERR_NO_ROOM', `${reason}; free some space on the machine that has the tape`);
    const next = 'give the changer a blank tape, or set on-tape-change in the plan';
    throw new TapeError('ERR_NO_TAPE', `${reason}, and no other was given; ${next}`);
  }

  /** A pool must not go through all its tapes for a disk that is full under each of them. */
  private async changeTape(request: TapeRequest): Promise<boolean> {
    const { pool } = this.options;
    if (!pool) return this.options.changeTape(request);
    if (!request.isDiskFull) await pool.change(request);
    return !request.isDiskFull;
  }

  /** If the run never counts, this tells a later one that its labels are of no worth. */
  private noteTapes(): Promise<void> {
    const { runId: id, used, filled, isAtIndex } = this;
    return this.catalog.dropped.note({ id, cause: 'interrupted', tapes: [...used], full: [...filled], isAtIndex });
  }

  private requestToWrite(reason: string): TapeRequest {
    return { action: 'write', reason, inUse: new Set([...this.used, ...tapeNamesIn(this.catalog.runs)]) };
  }

  private tapeOfLastBackup(): string | undefined {
    const name = this.catalog.runs.flatMap(tapeArchivesOf).at(-1)?.volumes.at(-1)?.tape;
    return name === undefined || this.used.has(name) ? undefined : name;
  }

  /** Opens the drive with its head where the volume is to start, asking for another tape until one will do. */
  private async mountToWrite(label: VolumeLabel): Promise<{ device: BulkDevice; place: Volume }> {
    const { address, options } = this;
    const flags: OpenFlags = { access: 'read-write', create: /\.tap$/i.test(address) };
    for (let changes = 0; ; changes++) {
      let tape: MountedTape | undefined;
      try {
        tape = await openTape(address, flags, options);
        this.last = this.last ? await this.goOnWith(tape, this.last) : await this.takeTape(tape, label);
        return { device: tape.device, place: this.last };
      } catch (cause) {
        await tape?.leave();
        const error = toTapeError(cause, { address });
        if (this.last || !hasCode(error, 'ERR_WRONG_VOLUME', 'ENOMEDIUM', 'EMEDIUMTYPE', 'EROFS')) throw error;
        const displaced = isForeignTapeError(error) && changes === 0 ? this.tapeOfLastBackup() : undefined;
        const request = { ...this.requestToWrite(error.reason), mayBeBorrowed: error.code === 'EROFS', displaced };
        // A pool tries each tape once, so it ends by itself.
        const mayChange = options.pool !== undefined || changes < MAX_CHANGES;
        if (!mayChange || !(await this.changeTape(request))) throw tapeNotGiven(address, request);
      }
    }
  }

  /** While the head stands where the last archive left it, the tape need not be rewound to be named. */
  private async goOnWith(tape: MountedTape, last: Volume): Promise<Volume> {
    const { fileNumber } = await tape.device.status();
    const ownName = await tape.device.tapeName();
    const isUndisturbed = ownName === undefined && fileNumber === last.file + 1;
    if (!isUndisturbed && (ownName ?? (await this.checks.nameOfCartridge(tape))) !== last.tape) {
      const reason = `the tape ${last.tape} was changed or overwritten during the run; see that nothing else uses the drive`;
      throw new TapeError('ERR_NOT_FOUND_AGAIN', reason);
    }
    if (!isUndisturbed) await tape.rewind();
    return { tape: last.tape, file: await moveToEnd(tape, this.address) };
  }

  /** Checks a tape that the run has not yet used, and moves to where the volume is to start. */
  private async takeTape(tape: MountedTape, label: VolumeLabel): Promise<Volume> {
    const { address } = this;
    const ownName = await tape.device.tapeName();
    const oldName = ownName ?? (await this.checks.nameOfCartridge(tape));
    if (oldName !== undefined && this.used.has(oldName)) throw wrongVolume(address, `the tape ${oldName} is full`);
    await this.health.report(tape.device);
    const isEmptied = await this.checkAndEmpty(tape, { ownName, oldName, followsFullTape: this.used.size > 0 });
    // From the start, the drive counts the files afresh, and meets any damage wherever the head was left.
    await tape.rewind();
    const file = isEmptied || oldName === undefined ? 0 : await moveToEnd(tape, address);
    const keptName = isEmptied || oldName === NAME_WITHOUT_BACKUPS ? ownName : oldName;
    const name = keptName ?? nameAfter(label);
    this.used.add(name);
    await this.noteTapes();
    return { tape: name, file };
  }

  /** Says whether the tape is to be written from its start. */
  private async checkAndEmpty(tape: MountedTape, offered: OfferedTape): Promise<boolean> {
    const { address, catalog } = this;
    const { overwrite = false, pool, spared = [], onNotice } = this.options;
    const { ownName, oldName: name } = offered;
    // A tape that the pool refuses may be the very one that has lost the run's lower level.
    await this.checks.checkBase(tape, offered);
    const verdict = await pool?.judge(tape, offered);
    if (!overwrite) await refuseLtfs(tape, address);
    if (name === undefined) return false;
    if (verdict && verdict.use !== 'append') {
      await pool?.clear(tape, name, verdict);
      return true;
    }
    if (overwrite) {
      const needed = [this.runId, ...spared.map(({ id }) => id)];
      const isNameUnique = ownName !== undefined || !mayBeShared(name);
      await overwriteTape(tape, { address, name, isNameUnique, catalog, needed, onNotice });
    }
    return overwrite;
  }
}
