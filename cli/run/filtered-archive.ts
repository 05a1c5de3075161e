// GNU tar fills the last record of a remote archive with zeros, also behind the output of -I PROGRAM. A compressor's
// data is whole in spite of them, but age, gpg and openssl take them for a part of it.
import { detectCompression, hasOwnOption } from '../../archive/compression/kinds.js';
import { BLOCK, hasGoodChecksum, isZeroBlock } from '../../archive/tar/block.js';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { BulkDevice, TapeOperation, TapeStatus, Whence } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';

const UNKNOWN_FORMAT =
  'the program of -I writes no format that is known to bear the zeros with which GNU tar pads a remote archive, ' +
  'so it might not read back; nothing was written; use "tapewire tar -I"';
export const NO_OUTPUT = 'the program of -I gave no output, so nothing was written; check its command';

function toleratesPadding(record: Uint8Array): boolean {
  const block = Buffer.alloc(BLOCK);
  block.set(record.subarray(0, BLOCK));
  const compression = detectCompression(block);
  return hasGoodChecksum(block) || isZeroBlock(block) || (compression !== undefined && hasOwnOption(compression));
}

/** Opens its device only once the first record is of a known format, so that a refusal truncates nothing. */
export class FilteredArchive extends BaseDevice {
  private device: BulkDevice | undefined;

  constructor(
    private readonly open: () => Promise<BulkDevice>,
    private readonly onLoss: (error: TapeError) => void,
  ) {
    super();
  }

  async write(record: Uint8Array): Promise<number> {
    if (!this.device && !toleratesPadding(record)) this.fail(new TapeError('EINVAL', UNKNOWN_FORMAT));
    this.device ??= await this.open().catch((error: unknown) => this.fail(toTapeError(error)));
    return this.device.write(record);
  }

  writeAtOnce(record: Uint8Array): boolean {
    return this.device?.writeAtOnce?.(record) ?? false;
  }

  async read(size: number): Promise<Buffer> {
    return this.opened().read(size);
  }

  async operate(operation: TapeOperation, count?: number): Promise<void> {
    return this.opened().operate(operation, count);
  }

  async status(): Promise<TapeStatus> {
    return this.opened().status();
  }

  async tell(): Promise<number> {
    return this.opened().tell();
  }

  async seek(offset: number, whence?: Whence): Promise<number> {
    return this.opened().seek(offset, whence);
  }

  async close(): Promise<void> {
    return this.opened().close();
  }

  private opened(): BulkDevice {
    if (!this.device) throw new TapeError('EIO', NO_OUTPUT);
    return this.device;
  }

  private fail(error: TapeError): never {
    this.onLoss(error);
    throw error;
  }
}
