import type { JobOptions } from '../archive/job.js';
import type { ReadOptions } from '../archive/open-archive.js';
import { volumeLabel } from '../archive/tar/volume-header.js';
import { wrongVolume } from '../archive/volumes/volume-changer.js';
import { openAddress, type TransferOptions } from '../client/open-address.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import { hasCode, TapeError, toTapeError } from '../shared/system/errors.js';
import type { CatalogArchive } from './catalog.js';
import { moveToFile } from './tape-places.js';

export interface TapeRequest {
  /** `write` wants any tape with room, `read` the one named, and `scan` any that has not been seen. */
  action: 'write' | 'read' | 'scan';
  tape?: string | undefined;
  /** Why the one in the drive will not do. */
  reason: string;
}

export interface BackupContext extends TransferOptions, JobOptions {
  /** Resolves to true once another tape is in the drive, and to false to give up. */
  changeTape(request: TapeRequest): Promise<boolean>;
}

const MAX_CHANGES = 20;

export function placesText({ volumes }: CatalogArchive): string {
  return volumes.map(({ tape, file }) => `${tape} file ${file}`).join(', ');
}

/** Opens the drive and hands it to `prepare`, asking for another tape for as long as the one in it will not do. */
export async function mount<T>(
  address: string,
  flags: OpenFlags,
  context: BackupContext,
  wanted: Omit<TapeRequest, 'reason'>,
  prepare: (device: BulkDevice) => Promise<T>,
): Promise<{ device: BulkDevice; prepared: T }> {
  for (let changes = 0; ; changes++) {
    let device: BulkDevice | undefined;
    try {
      device = await openAddress(address, flags, context);
      await device.status();
      return { device, prepared: await prepare(device) };
    } catch (cause) {
      await device?.close().catch(() => undefined);
      const error = toTapeError(cause, { address });
      if (!hasCode(error, 'ERR_WRONG_VOLUME', 'ENOMEDIUM', 'EROFS')) throw error;
      if (changes < MAX_CHANGES && (await context.changeTape({ ...wanted, reason: error.reason }))) continue;
      const needed = wanted.tape ? `the tape ${wanted.tape}` : 'another tape';
      throw new TapeError(
        'ERR_NO_TAPE',
        `${needed} is needed (${error.reason}); load it, or set on-tape-change in the plan`,
        { address },
      );
    }
  }
}

/** Options that read an archive from the places that the catalog gives. Its label, not a tape's name, decides. */
export function readingFrom(
  address: string,
  { label, volumes }: Pick<CatalogArchive, 'label' | 'volumes'>,
  context: BackupContext,
): ReadOptions & { openVolume: (address: string, volume: number) => Promise<BulkDevice> } {
  return {
    ...context,
    label,
    nextVolume: ({ volume, rejected }) => (rejected || volume > volumes.length ? undefined : address),
    async openVolume(_address, volume) {
      // `nextVolume` gives up beyond the last.
      const { tape, file } = volumes[volume - 1]!;
      const expected = volumeLabel(label, volume);
      const moveToVolume = async (device: BulkDevice): Promise<void> => {
        const found = await moveToFile(device, file);
        if (found !== expected) {
          throw wrongVolume(address, `file ${file} of the tape in the drive is not "${expected}"`);
        }
      };
      const { device } = await mount(address, { access: 'read' }, context, { action: 'read', tape }, moveToVolume);
      return device;
    },
  };
}
