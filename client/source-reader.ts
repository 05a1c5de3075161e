// Reads the source of a copy, and distinguishes its proper end from a truncation or a read error.
import { fstatSync } from 'node:fs';
import { tapeStatusOf, type BulkDevice, type TapeStatus } from '../shared/device/device.js';
import { isAtEndOfData } from '../shared/device/motion.js';
import { attempt, TapeError, toTapeError } from '../shared/system/errors.js';
import { descriptorOf } from '../shared/system/file-identity.js';
import { counted } from '../shared/text/counted.js';
import { parseAddress } from './address.js';
import { isEndOfData } from './end-of-data.js';
import { nameOfTarget, openAddress, TO_READ, type Target, type TransferOptions } from './open-address.js';
import { RecordReader } from './record-reader.js';

interface SourceOptions extends TransferOptions {
  /** The largest record to accept. By default any is. */
  recordSize?: number | undefined;
}

export function tooFewFiles(found: number): TapeError {
  const left = found === 0 ? 'no more files' : `only ${counted(found, 'more file')}`;
  return new TapeError('EIO', `the tape has ${left}; see "tapewire tape map"`, { operation: 'read' });
}

function cutShort(): TapeError {
  return new TapeError(
    'ERR_TRUNCATED',
    "the tape's last file has no filemark, so it was cut short; what there is has been read, but use another copy",
  );
}

/** The size of the regular file behind a stream, such as a redirected standard input. */
function sizeBehind(stream: Target): number | undefined {
  const fd = descriptorOf(stream);
  const stats = fd === undefined ? undefined : attempt(() => fstatSync(fd));
  return stats?.isFile() ? stats.size : undefined;
}

export class SourceReader {
  /** The source's status, if it is a tape. */
  tape: TapeStatus | undefined;
  private readonly reader: RecordReader;
  /** A file's size at the start. Neither a stock server nor a stream reports that the file has been shortened. */
  private size: number | undefined;
  private last: 'nothing' | 'record' | 'mark' = 'nothing';

  private constructor(
    readonly device: BulkDevice,
    private readonly target: Target,
    options: SourceOptions,
  ) {
    this.reader = new RecordReader(device, options);
  }

  static async open(target: Target, options: SourceOptions): Promise<SourceReader> {
    const device = await openAddress(target, TO_READ, options, { overlap: true });
    try {
      const source = new SourceReader(device, target, options);
      source.tape = await tapeStatusOf(device);
      if (typeof target !== 'string') {
        source.size = sizeBehind(target);
      } else if (!source.tape && parseAddress(target, options.forceLocal).remote) {
        source.size = await device.seek(0, 'end').catch(() => undefined);
        if (source.size) await device.seek(0, 'start');
      }
      return source;
    } catch (error) {
      await device.close().catch(() => undefined);
      throw toTapeError(error, { operation: 'open', address: nameOfTarget(target) });
    }
  }

  /** Returns the next record if it has already been fetched. Call it only after `read` has returned a record. */
  take(): Buffer | undefined {
    return this.reader.take();
  }

  /**
   * Returns an empty record at a filemark and at the end of a file. At the end of a tape's data it returns undefined,
   * or throws if the last file has no filemark.
   */
  async read(): Promise<Buffer | undefined> {
    const record = await (this.tape ? this.readTape() : this.readFile());
    if (record) this.last = record.length > 0 ? 'record' : 'mark';
    else if (this.last === 'record') throw cutShort();
    return record;
  }

  /** Moves the head back over what was fetched ahead, and closes the device. */
  close(): Promise<void> {
    return this.reader.stop().finally(() => this.device.close());
  }

  private async readFile(): Promise<Buffer> {
    const record = await this.reader.read();
    if (record.length > 0 || !this.size) return record;
    const size = typeof this.target === 'string' ? await this.device.seek(0, 'end') : sizeBehind(this.target);
    if (size === undefined || size >= this.size) return record;
    throw new TapeError('EIO', 'the file was shortened while it was being read; try again when nothing writes to it');
  }

  private async readTape(): Promise<Buffer | undefined> {
    const { device } = this;
    try {
      const record = await this.reader.read();
      return record.length === 0 && (await isAtEndOfData(device)) ? undefined : record;
    } catch (error) {
      // After a filemark, the end of the data reads as 0 bytes. An error there is damage.
      if (this.last !== 'mark' && (await isEndOfData(device, error))) return undefined;
      throw error;
    }
  }
}
