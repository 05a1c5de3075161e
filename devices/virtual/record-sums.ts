// NAME.tap.sums: a checksum for each record that we have written, as a real drive keeps one on its tape.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { diskFull } from '../../shared/device/device.js';
import { attempt, codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { openPrivate } from '../../shared/system/private-file.js';
import { isDiskFull, syncFile } from '../file-io.js';
import { framedSize, WORD } from './simh.js';
import { writeDirtyHeader, historySince, readHeader, writeCleanHeader, type UnverifiedRange } from './sums-header.js';
import { isIntact, SumsTable, type RecordSum } from './sums-table.js';

export const sumsPathOf = (image: string): string => `${image}.sums`;

export class RecordSums {
  private readonly path: string;
  /** The table is undefined while there is no file. */
  private table: SumsTable | undefined;
  /** The image's size and time when it was last closed cleanly. */
  private cleanImage: { size: number; mtimeMs: number } | undefined;
  private isDirty = false;
  /** Entries in this range prove nothing. The range shrinks as their records are read in order and found unchanged. */
  private unverified: UnverifiedRange | undefined;
  private hasShrunk = false;

  /** The caller has the image locked. */
  constructor(
    private readonly image: string,
    private readonly imageFd: number,
  ) {
    this.path = sumsPathOf(image);
    try {
      this.load();
    } catch (error) {
      this.close();
      throw this.failure('read', error);
    }
  }

  /** The entry of the record that was written at that offset, or across it. */
  covering(offset: number): RecordSum | undefined {
    const entry = this.table?.lastUpTo(offset);
    return entry && offset < entry.offset + framedSize(entry.length) ? entry : undefined;
  }

  /** Whether what lies at `offset` cannot be what was written. */
  hasChanged(expected: RecordSum, offset: number, data: Uint8Array): boolean {
    const { unverified, table } = this;
    if (!unverified || !table || this.isTrusted(expected)) return !isIntact(expected, offset, data);
    const isNext = expected.number === 0 || table.offsetOf(expected.number - 1) < unverified[0];
    if (isNext && isIntact(expected, offset, data)) {
      unverified[0] = offset + 1;
      this.hasShrunk = true;
    }
    return false;
  }

  /** Whether we have written more than is left in an image of that size, whose data ends at `end`. */
  reachesBeyond(end: number, size: number): boolean {
    const entry = this.covering(end);
    return (this.cleanImage?.size ?? 0) > size || (entry !== undefined && this.isTrusted(entry));
  }

  /** Call before the image changes from `offset` on. After a crash, a stale entry would make a good record look bad. */
  async discardFrom(offset: number): Promise<void> {
    const { table, unverified } = this;
    if (!table || (this.isDirty && offset >= table.bound)) return;
    try {
      writeDirtyHeader(table.fd, unverified);
      table.cutAt(offset);
      // The range may shrink only once the entries behind it are gone.
      if (unverified) {
        unverified[1] = Math.min(unverified[1], offset);
        writeDirtyHeader(table.fd, unverified);
      }
      await syncFile(table.fd);
      this.isDirty = true;
    } catch (error) {
      throw this.failure('write', error);
    }
  }

  /** Call before the records are written. Returns how many of them now have an entry, and why the next has none. */
  async add(records: Uint8Array[], offset: number): Promise<{ added: number; error?: TapeError }> {
    try {
      const { added, error } = await (this.table ?? this.create()).add(records, offset);
      return error ? { added, error: this.failure('write', error) } : { added };
    } catch (error) {
      return { added: 0, error: this.failure('write', error) };
    }
  }

  async sync(): Promise<void> {
    if (this.table) await syncFile(this.table.fd);
  }

  /** Call once the image is synced. If it fails, the checksums count as after a crash. */
  markClean(size?: number): void {
    const image = fstatSync(this.imageFd);
    this.cleanImage = { size: size ?? image.size, mtimeMs: image.mtimeMs };
    this.isDirty = false;
    this.saveHeader();
  }

  close(): void {
    if (this.hasShrunk && !this.isDirty) this.saveHeader();
    if (this.table) closeSync(this.table.fd);
  }

  private saveHeader(): void {
    const { table, cleanImage, unverified } = this;
    if (table && cleanImage) attempt(() => writeCleanHeader(table.fd, { ...cleanImage, unsure: unverified }));
  }

  private isTrusted({ offset }: RecordSum): boolean {
    const { unverified } = this;
    return !unverified || offset < unverified[0] || offset >= unverified[1];
  }

  private load(): void {
    const { O_RDWR, O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
    const open = (access: number): number => openSync(this.path, access | O_NOFOLLOW | O_NONBLOCK);
    const openAsAllowed = (): number => ignoring(['EACCES', 'EROFS', 'EPERM'], () => open(O_RDWR)) ?? open(O_RDONLY);
    const fd = ignoring(['ENOENT', 'ENAMETOOLONG'], openAsAllowed);
    if (fd === undefined) return;
    this.table = new SumsTable(fd);
    const header = readHeader(fd, this.path);
    const { size, mtimeMs } = header;
    this.unverified = header.unsure;
    if (size !== undefined && mtimeMs !== undefined) this.cleanImage = { size, mtimeMs };
    const history = historySince(header, fd, this.imageFd);
    if (history === 'untouched') return;
    if (history === 'copied' || (history === 'copied shorter' && this.endsAsWritten())) return this.markClean(size);
    this.unverified = [0, Number.MAX_SAFE_INTEGER];
    this.markClean();
  }

  /** Distinguishes a copy that broke off from the copy of an image that an emulator has made shorter. */
  private endsAsWritten(): boolean {
    const { size } = fstatSync(this.imageFd);
    const broken = this.covering(size);
    const last = this.table?.lastUpTo((broken?.offset ?? size) - 1);
    if (!last) return size === 0;
    const data = Buffer.alloc(Math.min(last.length, size));
    readSync(this.imageFd, data, 0, data.length, last.offset + WORD);
    // An emulator ends its data with a filemark, where the next record once was.
    const endsInMark = broken !== undefined && size - broken.offset === WORD;
    return !endsInMark && isIntact(last, last.offset, data);
  }

  private create(): SumsTable {
    this.table = new SumsTable(openPrivate(this.path, constants.O_RDWR, this.image));
    writeDirtyHeader(this.table.fd, undefined);
    this.isDirty = true;
    return this.table;
  }

  private failure(use: 'read' | 'write', error: unknown): TapeError {
    if (isDiskFull(error)) return diskFull();
    // EBADF means that the file was opened read-only, since no more was allowed.
    const isDenied = codeOf(error) === 'EBADF';
    const cause = `cannot ${use} the tape's checksums in ${this.path}: ${isDenied ? 'permission denied' : reasonOf(error)}`;
    const code = isDenied ? 'EACCES' : (codeOf(error) ?? 'EIO');
    return new TapeError(code, `${cause}; give this user the same access to that file and its folder as to the image`);
  }
}
