// NAME.tap.sums: a checksum for each record that we have written, as a real drive keeps one on its tape.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { diskFull } from '../../shared/device/device.js';
import { attempt, codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { openPrivate } from '../../shared/system/private-file.js';
import { isDiskFull, syncFile } from '../file-io.js';
import { framedSize, WORD } from './simh.js';
import { breakSeal, historySince, readSeal, writeSeal, type Unsure } from './sums-seal.js';
import { isIntact, SumsTable, type RecordSum } from './sums-table.js';

export const sumsPathOf = (image: string): string => `${image}.sums`;

export class RecordSums {
  private readonly path: string;
  /** Undefined while there is no file. */
  private table: SumsTable | undefined;
  /** The image as it was last seen whole. */
  private sealed: { size: number; mtimeMs: number } | undefined;
  private isUnsealed = false;
  /** Entries in this range prove nothing. It shrinks as their records are read in order and found unchanged. */
  private unsure: Unsure | undefined;
  private hasShrunk = false;

  /** The caller holds the image's lock. */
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
    const { unsure, table } = this;
    if (!unsure || !table || this.isSure(expected)) return !isIntact(expected, offset, data);
    const isNext = expected.number === 0 || table.offsetOf(expected.number - 1) < unsure[0];
    if (isNext && isIntact(expected, offset, data)) {
      unsure[0] = offset + 1;
      this.hasShrunk = true;
    }
    return false;
  }

  /** Whether we have written more than an image of that size holds, whose data ends at `end`. */
  reachesBeyond(end: number, size: number): boolean {
    const entry = this.covering(end);
    return (this.sealed?.size ?? 0) > size || (entry !== undefined && this.isSure(entry));
  }

  /** Call before the image changes from `offset` on. After a crash, a stale entry would make a good record look bad. */
  async discardFrom(offset: number): Promise<void> {
    const { table, unsure } = this;
    if (!table || (this.isUnsealed && offset >= table.bound)) return;
    try {
      breakSeal(table.fd, unsure);
      table.cutAt(offset);
      // The range may shrink only once the entries behind it are gone.
      if (unsure) {
        unsure[1] = Math.min(unsure[1], offset);
        breakSeal(table.fd, unsure);
      }
      await syncFile(table.fd);
      this.isUnsealed = true;
    } catch (error) {
      throw this.failure('write', error);
    }
  }

  /** Call before the records are written. Gives how many of them now have an entry, and why the next has none. */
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
  seal(size?: number): void {
    const image = fstatSync(this.imageFd);
    this.sealed = { size: size ?? image.size, mtimeMs: image.mtimeMs };
    this.isUnsealed = false;
    this.saveSeal();
  }

  close(): void {
    if (this.hasShrunk && !this.isUnsealed) this.saveSeal();
    if (this.table) closeSync(this.table.fd);
  }

  private saveSeal(): void {
    const { table, sealed, unsure } = this;
    if (table && sealed) attempt(() => writeSeal(table.fd, { ...sealed, unsure }));
  }

  private isSure({ offset }: RecordSum): boolean {
    const { unsure } = this;
    return !unsure || offset < unsure[0] || offset >= unsure[1];
  }

  private load(): void {
    const { O_RDWR, O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
    const open = (access: number): number => openSync(this.path, access | O_NOFOLLOW | O_NONBLOCK);
    const openAsAllowed = (): number => ignoring(['EACCES', 'EROFS', 'EPERM'], () => open(O_RDWR)) ?? open(O_RDONLY);
    const fd = ignoring(['ENOENT', 'ENAMETOOLONG'], openAsAllowed);
    if (fd === undefined) return;
    this.table = new SumsTable(fd);
    const seal = readSeal(fd, this.path);
    const { size, mtimeMs } = seal;
    this.unsure = seal.unsure;
    if (size !== undefined && mtimeMs !== undefined) this.sealed = { size, mtimeMs };
    const history = historySince(seal, fd, this.imageFd);
    if (history === 'untouched') return;
    if (history === 'copied' || (history === 'copied shorter' && this.endsAsWritten())) return this.seal(size);
    this.unsure = [0, Number.MAX_SAFE_INTEGER];
    this.seal();
  }

  /** Tells a copy that broke off from the copy of an image that an emulator has made shorter. */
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
    breakSeal(this.table.fd, undefined);
    this.isUnsealed = true;
    return this.table;
  }

  private failure(use: 'read' | 'write', error: unknown): TapeError {
    if (isDiskFull(error)) return diskFull();
    // It was opened only to be read, since no more was allowed.
    const isDenied = codeOf(error) === 'EBADF';
    const cause = `cannot ${use} the tape's checksums in ${this.path}: ${isDenied ? 'permission denied' : reasonOf(error)}`;
    const code = isDenied ? 'EACCES' : (codeOf(error) ?? 'EIO');
    return new TapeError(code, `${cause}; give this user the same access to that file and its folder as to the image`);
  }
}
