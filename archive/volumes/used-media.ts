// Pressing return without changing the tape would overwrite the archive's own start, and still end in success.
import { TO_READ } from '../../client/open-address.js';
import { RecordReader } from '../../client/record-reader.js';
import { tapeStatusOf, type BulkDevice, type OpenFlags, type Whence } from '../../shared/device/device.js';
import { refuseUnofferedTape } from '../../shared/device/motion.js';
import { hasCode } from '../../shared/system/errors.js';
import { identityOfTarget } from '../../shared/system/file-identity.js';
import { BLOCK } from '../tar/block.js';
import { ByteInput } from '../tar/bytes.js';
import { wrongVolume, type VolumeHooks } from './volume-changer.js';
import type { VolumeDrive } from './volume-drive.js';

/** Enough of a volume's start to distinguish it from any other. */
export const FINGERPRINT_BYTES = 4 * BLOCK;

interface TapePlace {
  file: number;
  record: number;
}

/** How a volume is recognised: by its first bytes, at the place where they lie. */
export interface VolumeTrace {
  fingerprint: Buffer;
  /** The volume's position on a tape. In a file, a volume starts at the first byte. */
  onTape: TapePlace | undefined;
  /**
   * The identity of a virtual tape or a local file. It keeps an equal volume of an earlier archive from being taken for
   * this one.
   */
  medium: string | undefined;
}

async function firstBytes(device: BulkDevice): Promise<Buffer> {
  const reader = new RecordReader(device);
  const read = (): Promise<Buffer> => reader.read().catch(emptyOnEio);
  return new ByteInput({ read }).exactly(FINGERPRINT_BYTES).finally(() => reader.stop());
}

/** Reading a blank or too short tape fails with EIO. */
function emptyOnEio(error: unknown): Buffer {
  if (hasCode(error, 'EIO')) return Buffer.alloc(0);
  throw error;
}

/** Reads the bytes at a position. The head must be at the start of the tape, and returns there. */
function bytesOnTape(device: BulkDevice, { file, record }: TapePlace): Promise<Buffer> {
  const look = async (): Promise<Buffer> => {
    if (file > 0) await device.operate('fsf', file);
    if (record > 0) await device.operate('fsr', record);
    return firstBytes(device);
  };
  return look()
    .catch(emptyOnEio)
    .finally(() => device.operate('rewind'));
}

async function isPipeOrEmpty(device: BulkDevice): Promise<boolean> {
  const seek = (whence: Whence): Promise<number | undefined> => device.seek(0, whence).catch(() => undefined);
  return (await seek('current')) === undefined || (await seek('end')) === 0;
}

/** The media that contain the volumes written so far. */
export class UsedMedia {
  /** A trace for each volume, or undefined for a pipe. */
  private readonly traces: (VolumeTrace | undefined)[] = [];

  constructor(
    private readonly drive: VolumeDrive,
    private readonly options: VolumeHooks,
  ) {}

  get count(): number {
    return this.traces.length;
  }

  add(trace: VolumeTrace | undefined): void {
    this.traces.push(trace);
  }

  /**
   * Opens the next volume with `flags`, unless writing there would destroy an earlier one, or a tape that the user may
   * not have meant.
   */
  async openUnused(address: string, flags: OpenFlags): Promise<BulkDevice> {
    // A tape or a pipe is opened only once: a close could rewind the one, and would end the other's reader.
    const access = this.traces.some((trace) => trace?.onTape) ? 'read-write' : flags.access;
    const device = await this.drive.open(address, { ...flags, access, truncate: false });
    try {
      const tape = await tapeStatusOf(device);
      if (tape?.flags.includes('BOT')) {
        await this.refuseUsed(address, await device.tapeName(), (place) => place && bytesOnTape(device, place));
      }
      if (tape && this.drive.wasCutOff()) await refuseUnofferedTape(device);
      if (tape || (await isPipeOrEmpty(device))) return device;
    } catch (error) {
      await device.close().catch(() => undefined);
      throw error;
    }
    await device.close();
    await this.refuseUsed(address, identityOfTarget(address), (place) =>
      place ? undefined : this.bytesInFile(address),
    );
    this.options.beforeReplacing?.(address);
    return this.drive.open(address, flags);
  }

  private async bytesInFile(address: string): Promise<Buffer> {
    const file = await this.drive.open(address, TO_READ);
    return firstBytes(file).finally(() => file.close());
  }

  /** `look` returns the bytes at a place, or undefined if this kind of medium has no such place. */
  private async refuseUsed(
    address: string,
    medium: string | undefined,
    look: (place: TapePlace | undefined) => Promise<Buffer> | undefined,
  ): Promise<void> {
    const seen = new Map<string, Buffer | undefined>();
    for (const [index, trace] of this.traces.entries()) {
      if (!trace) continue;
      const isAnotherMedium = medium !== undefined && trace.medium !== undefined && medium !== trace.medium;
      if (isAnotherMedium) continue;
      const key = JSON.stringify(trace.onTape);
      if (!seen.has(key)) seen.set(key, await look(trace.onTape));
      if (seen.get(key)?.subarray(0, trace.fingerprint.length).equals(trace.fingerprint)) {
        throw wrongVolume(address, `it still holds volume ${index + 1} of this archive; load another`);
      }
    }
  }
}
