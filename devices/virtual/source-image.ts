// An image that is being imported. Opening it as a tape would index it, mend it and date its checksums, so this only
// reads it and its side files.
import { closeSync, constants, fstatSync, openSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { MAX_RECORD_BYTES } from '../../shared/device/device.js';
import { ignoring, orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import { readAt } from '../file-io.js';
import { lockImage } from './image-lock.js';
import { scanImage } from './image-scan.js';
import { sumsPathOf } from './record-sums.js';
import { framedSize, FrameReader, WORD } from './simh.js';
import { historySince, readHeader, type SumsHeader } from './sums-header.js';
import { isIntact, SumsTable, type RecordSum } from './sums-table.js';
import type { TapeIndex } from './tape-index.js';
import { readSettings, type TapeSettings } from './tape-settings.js';

interface Sums {
  table: SumsTable;
  header: SumsHeader;
}

/** Returns undefined if there are none, or if another program has written the image since. */
function openSums(image: string, imageFd: number): Sums | undefined {
  const path = sumsPathOf(image);
  const fd = ignoring(['ENOENT', 'ENAMETOOLONG'], () => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
  if (fd === undefined) return undefined;
  const header = readHeader(fd, path);
  if (historySince(header, fd, imageFd) !== 'rewritten') return { table: new SumsTable(fd), header };
  closeSync(fd);
  return undefined;
}

export class SourceImage {
  readonly settings: TapeSettings | undefined;
  readonly sums: Sums | undefined;
  private readonly frames: FrameReader;
  private readonly mtimeMs: number;

  private constructor(
    readonly path: string,
    readonly fd: number,
  ) {
    const { size, mtimeMs } = fstatSync(fd);
    this.frames = new FrameReader(fd, size);
    this.mtimeMs = mtimeMs;
    this.settings = readSettings(path);
    this.sums = openSums(path, fd);
  }

  /** The image stays locked until `close`, so that no drive writes it meanwhile. */
  static open(given: string): SourceImage {
    if (!statSync(given).isFile()) {
      const advice = 'to make one from a drive, run "tapewire dd if=DRIVE of=NAME.tap"';
      throw new TapeError('EMEDIUMTYPE', `${given} is not a file, so not a tape image; ${advice}`);
    }
    // The side files lie beside the image itself, whatever link leads to it.
    const path = realpathSync(given);
    const { fd } = lockImage(path);
    try {
      return new SourceImage(path, fd);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  get size(): number {
    return this.frames.size;
  }

  /** Whether the file starts with a record or a filemark. */
  get startsAsImage(): boolean {
    return this.frames.objectAt(0).kind !== 'invalid';
  }

  /** Returns undefined if the file has no record. */
  async scan(): Promise<TapeIndex | undefined> {
    const hints = { syncedTo: undefined, ours: false };
    const index = await scanImage(this.frames, basename(this.path), hints).catch(orUndefinedOn('EMEDIUMTYPE'));
    return index && index.end.item > index.end.file ? index : undefined;
  }

  /** Whether the framing shows damage, or the image is cut short. */
  isBroken({ damage, end }: TapeIndex): boolean {
    return damage.length > 0 || this.frames.objectAt(end.offset).kind === 'invalid' || this.isShorterThanWritten;
  }

  bytesAt(offset: number, most: number): Buffer {
    const bytes = Buffer.alloc(most);
    return bytes.subarray(0, readSync(this.fd, bytes, 0, most, offset));
  }

  /** Yields up to `most` bytes of each file's first record. */
  *fileStarts(index: TapeIndex, most: number): Generator<Buffer> {
    for (let file = 0; file <= index.end.file; file++) {
      const { kind, start, length } = this.frames.objectAt(index.nearest(index.startOfFile(file)).offset);
      if (kind === 'record') yield this.bytesAt(start + WORD, Math.min(most, length));
    }
  }

  /** Yields each record, and an empty one for a filemark. Throws `ERR_DAMAGED` at whatever a drive could not read. */
  async *items(): AsyncGenerator<Buffer> {
    for (let offset = 0; ;) {
      const { kind, start, next, length } = this.frames.objectAt(offset);
      const expected = this.sumCovering(start);
      if (kind === 'end' && !expected && !this.isShorterThanWritten) return;
      if ((kind !== 'record' && kind !== 'mark') || length > MAX_RECORD_BYTES) throw this.damageAt(start);
      const data = await readAt(this.fd, length, start + WORD);
      if (data.length < length || (expected && !isIntact(expected, start, data))) throw this.damageAt(start);
      yield data;
      offset = next;
    }
  }

  /** Other programs do not heed the lock. */
  checkUnchanged(): void {
    const { size, mtimeMs } = fstatSync(this.fd);
    if (size === this.size && mtimeMs === this.mtimeMs) return;
    throw new TapeError('EBUSY', `${this.path} has changed while it was read; import it when its writer has finished`);
  }

  close(): void {
    if (this.sums) closeSync(this.sums.table.fd);
    closeSync(this.fd);
  }

  private get isShorterThanWritten(): boolean {
    return (this.sums?.header.size ?? 0) > this.size;
  }

  private sumCovering(offset: number): RecordSum | undefined {
    const entry = this.sums?.table.lastUpTo(offset);
    if (!entry || offset >= entry.offset + framedSize(entry.length)) return undefined;
    const [from, to] = this.sums?.header.unsure ?? [0, 0];
    return entry.offset >= from && entry.offset < to ? undefined : entry;
  }

  private damageAt(offset: number): TapeError {
    return new TapeError('ERR_DAMAGED', `${this.path} cannot be read at byte ${offset}`);
  }
}
