// The tapes that one run writes: which may be used next, where on it a volume starts, and that each is found again.
import { volumeLabel } from '../../archive/tar/volume-header.js';
import { wrongVolume, type OwnOpening, type VolumeOptions } from '../../archive/volumes/volume-changer.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { hasCode, TapeError, toTapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Run, TapeArchive, Volume } from '../catalog/run.js';
import { labelText, type ArchiveLabel, type VolumeLabel } from '../labels.js';
import type { SoughtVolume } from '../tapes/find-volume.js';
import type { MountedTape } from '../tapes/mounted-tape.js';
import { MAX_CHANGES, openTape, tapeNotGiven, type BackupContext, type TapeRequest } from '../tapes/mounts.js';
import {
  mayBeShared,
  NAME_WITH_UNREADABLE_START,
  NAME_WITHOUT_BACKUPS,
  nameAfter,
  nameOfTape,
  notedNameOf,
} from '../tapes/tape-name.js';
import { stateOfVolume } from '../tapes/volume-state.js';
import { moveToEnd } from './append-place.js';
import { TapeAudit, unusableBase } from './base.js';
import { overwriteTape } from './overwrite.js';

export interface RunTapeOptions extends BackupContext {
  /** Writes each tape from its start. */
  overwrite?: boolean | undefined;
  /** The runs that `overwrite` must leave alone. */
  spared?: Run[];
  /** Says that a cartridge which the catalog does not know has never held this plan's backups. */
  newTape?: boolean | undefined;
}

const MAX_USELESS_BLANKS = 3;

export class RunTapes {
  private readonly used = new Set<string>();
  private uselessBlanks = 0;
  /** Where the run's latest volume starts, until that tape is full. */
  private last: Volume | undefined;
  /** The run's volumes on that tape. */
  private unconfirmed: SoughtVolume[] = [];

  /** `chain` is all that the run builds on. */
  constructor(
    private readonly address: string,
    private readonly catalog: Catalog,
    private readonly chain: Run[],
    private readonly options: RunTapeOptions,
  ) {}

  /** Options that write an archive behind the run's others. Its volumes are noted in `archive` as they are stored. */
  writing(label: ArchiveLabel): { archive: TapeArchive; options: VolumeOptions & OwnOpening & { label: string } } {
    const archive: TapeArchive = { label: labelText(label), volumes: [] };
    let place: Volume | undefined;
    let hasTaken = false;
    const options: VolumeOptions & OwnOpening = {
      nextVolume: ({ rejected }) => (rejected ? undefined : this.address),
      openVolume: async (_address, number) => {
        if (place && !hasTaken) this.noteNothingTaken(place);
        if (place) await this.leaveFullTape(place.tape);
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
      await tape.leave();
    }
  }

  /** When the disk under virtual tapes is full, a command that makes new ones would be run for ever. */
  private noteNothingTaken({ file }: Volume): void {
    if (file === 0) this.uselessBlanks++;
    if (this.uselessBlanks < MAX_USELESS_BLANKS) return;
    const next = 'check the room on the disk that holds them, and that a tape is larger than a record';
    throw new TapeError('ERR_NO_ROOM', `${MAX_USELESS_BLANKS} blank tapes have taken nothing; ${next}`);
  }

  private async leaveFullTape(name: string): Promise<void> {
    await this.confirm();
    this.last = undefined;
    const reason = `the tape ${name} is full`;
    if (await this.options.changeTape({ action: 'write', reason })) return;
    throw new TapeError('ERR_NO_TAPE', `${reason}, and no other was given; set on-tape-change in the plan`);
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
        if (this.last || !hasCode(error, 'ERR_WRONG_VOLUME', 'ENOMEDIUM', 'EROFS')) throw error;
        const request: TapeRequest = { action: 'write', reason: error.reason };
        if (changes >= MAX_CHANGES || !(await options.changeTape(request))) throw tapeNotGiven(address, request);
      }
    }
  }

  /** While the head stands where the last archive left it, the tape need not be rewound to be named. */
  private async goOnWith(tape: MountedTape, last: Volume): Promise<Volume> {
    const { fileNumber } = await tape.device.status();
    const ownName = await tape.device.tapeName();
    const isUndisturbed = ownName === undefined && fileNumber === last.file + 1;
    if (!isUndisturbed && (ownName ?? (await this.nameOfCartridge(tape))) !== last.tape) {
      const reason = `the tape ${last.tape} was changed or overwritten during the run; see that nothing else uses the drive`;
      throw new TapeError('ERR_NOT_FOUND_AGAIN', reason);
    }
    if (!isUndisturbed) await tape.rewind();
    return { tape: last.tape, file: await moveToEnd(tape, this.address) };
  }

  /** Checks a tape that the run has not yet used, and moves to where the volume is to start. */
  private async takeTape(tape: MountedTape, label: VolumeLabel): Promise<Volume> {
    const { address, catalog } = this;
    const { overwrite, onNotice } = this.options;
    const ownName = await tape.device.tapeName();
    const oldName = ownName ?? (await this.nameOfCartridge(tape));
    if (oldName !== undefined && this.used.has(oldName)) throw wrongVolume(address, `the tape ${oldName} is full`);
    if (oldName !== undefined) await this.audit(tape, oldName);
    if (ownName === undefined) this.checkStrangeCartridge(oldName);
    if (overwrite && oldName !== undefined) {
      const needed = [label.run, ...(this.options.spared ?? []).map(({ id }) => id)];
      const isNameUnique = ownName !== undefined || !mayBeShared(oldName);
      await overwriteTape(tape, { address, name: oldName, isNameUnique, catalog, needed, onNotice });
    }
    // From the start, the drive counts the files afresh, and meets any damage wherever the head was left.
    await tape.rewind();
    const isEmpty = overwrite || oldName === undefined;
    const file = isEmpty ? 0 : await moveToEnd(tape, address);
    const keptName = overwrite || oldName === NAME_WITHOUT_BACKUPS ? ownName : oldName;
    const name = keptName ?? nameAfter(label);
    this.used.add(name);
    return { tape: name, file };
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

  /** A cartridge loses its name with its first backup, so one that the catalog does not know may have held the chain. */
  private checkStrangeCartridge(name: string | undefined): void {
    const [base] = this.chain;
    if (!base || this.options.newTape || notedNameOf(name, this.catalog.runs)) return;
    // Behind a full tape, a blank one is what the run has asked for.
    if (name === undefined && this.used.size > 0) return;
    const itsTape = base.archives[0]?.volumes[0]?.tape;
    const cure = 'pass --new-tape for one that is not';
    throw unusableBase(`the catalog does not know this cartridge, which may be ${itsTape} written over (${cure})`);
  }

  /** As the catalog has it, if it knows the cartridge. */
  private async nameOfCartridge(tape: MountedTape): Promise<string | undefined> {
    const name = await nameOfTape(tape);
    return notedNameOf(name, this.catalog.runs) ?? name;
  }
}
