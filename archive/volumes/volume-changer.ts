import { nameOfTarget, type Target, type TransferOptions } from '../../client/open-address.js';
import type { BulkDevice, TapeStatus } from '../../shared/device/device.js';
import { hasCode, TapeError, toTapeError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import type { VolumeIds } from '../tar/volume-header.js';
import type { VolumeDrive } from './volume-drive.js';

export interface VolumeRequest {
  /** The volume that is wanted, counted from 1. */
  volume: number;
  /** The address that was used last. */
  address: string;
  /** Why the last answer for this volume was refused. */
  rejected?: TapeError | undefined;
}

export interface VolumeOptions extends TransferOptions {
  /** The second and later volumes. A reader passes over one that is not the next. */
  volumes?: Target[];
  /** Called when `volumes` are used up. Returns the next address once it is ready, or undefined to give up. */
  nextVolume?: (request: VolumeRequest) => string | undefined | Promise<string | undefined>;
}

/** Which of an archive's bytes a volume contains, and how. This lets a member be found without reading up to it. */
export interface VolumeLayout {
  /** The size of the header that the volume starts with. It is not part of the archive's bytes. */
  header: number;
  /** The archive's bytes from `start` up to `end` follow that header. */
  start: number;
  end: number;
  /** The size of the records on the tape. */
  record: number;
  /** CRC-32 of the archive up to `end`. */
  crc: number;
  /** CRC-32 of the volume's last record. */
  lastRecord: number;
}

/** A tape that its owner has opened, with the head where a volume is to start. */
export interface PlacedVolume extends VolumeIds {
  device: BulkDevice;
  status: TapeStatus;
  /** Called in place of the device's close. With `goesOn`, a filemark is enough, and the drive may stay open. */
  end(how: { goesOn: boolean }): Promise<void>;
}

export interface VolumeHooks {
  /** Called for each volume once it is stored. */
  onVolume?: (layout: VolumeLayout) => void;
  /** Called before an address is opened to be written anew. */
  beforeReplacing?: ((address: string) => void) | undefined;
  /** Opens each volume and moves to its place, as a backup does. `refusal` is what ended the one before. */
  openVolume?: (volume: number, refusal?: TapeError) => Promise<PlacedVolume>;
}

/** How often the callback is asked for one volume. */
const MAX_ANSWERS = 5;

export function isMultiVolume({ volumes, nextVolume }: VolumeOptions): boolean {
  return volumes !== undefined || nextVolume !== undefined;
}

export function wrongVolume(address: Target, reason: string): TapeError {
  return new TapeError('ERR_WRONG_VOLUME', reason, { address: nameOfTarget(address) });
}

/** Finds each next volume: from the list, then from the callback, which may try again after a wrong one. */
export class VolumeChanger {
  private listedUsed = 0;

  constructor(
    private readonly options: VolumeOptions,
    private readonly drive: VolumeDrive,
    private readonly reporter: Reporter,
    private readonly purpose: 'reading' | 'writing',
  ) {}

  get hasUnusedVolumes(): boolean {
    return this.listedUsed < (this.options.volumes?.length ?? 0);
  }

  /** `accept` opens a target and checks it. */
  async change(volume: number, accept: (target: Target) => Promise<void>): Promise<void> {
    let rejected: TapeError | undefined;
    let timesAsked = 0;
    while (timesAsked < MAX_ANSWERS) {
      let target = this.takeListed(rejected);
      if (target === undefined) {
        timesAsked++;
        await this.drive.allowChange();
        target = await this.options.nextVolume?.({ volume, address: this.reporter.address, rejected });
      }
      this.reporter.checkSignal();
      if (target === undefined) break;
      this.drive.noteVolumeNamed();
      this.reporter.address = nameOfTarget(target);
      try {
        return await accept(target);
      } catch (error) {
        if (hasCode(error, 'ABORT_ERR')) throw error;
        rejected = toTapeError(error, { address: this.reporter.address });
      }
    }
    throw (
      rejected ??
      new TapeError('ERR_NO_VOLUME', `the archive goes on in volume ${volume}, and none was given; name more volumes`)
    );
  }

  private takeListed(rejected: TapeError | undefined): Target | undefined {
    // A volume that is written must have the name that its place in the list promises.
    if (rejected && this.purpose === 'writing') return undefined;
    const target = this.options.volumes?.[this.listedUsed];
    if (target === undefined) return undefined;
    this.listedUsed++;
    if (rejected) this.reporter.noticeOnce(`${rejected.message}; trying ${nameOfTarget(target)}`);
    return target;
  }
}
