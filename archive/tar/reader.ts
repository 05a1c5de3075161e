import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Job } from '../job.js';
import {
  badHeader,
  BLOCK,
  hasGoodChecksum,
  isZeroBlock,
  MAX_METADATA_BYTES,
  padded,
  readNumber,
  readText,
  REAL_SIZE,
  SIZE,
  typeFlagOf,
} from './block.js';
import type { ByteInput } from './bytes.js';
import { decodeHeader, decodeListing, formatOf, type Extensions } from './decode-header.js';
import { bareMember, type ArchiveFormat, type Extent, type Member } from './member.js';
import { decodePax, paxNumber, type PaxRecords } from './pax.js';
import {
  checkExtents,
  EXTENSION_SLOTS,
  extentsFromNumbers,
  extentsFromPax,
  HEADER_SLOTS,
  readSlots,
} from './sparse.js';

/** Less than this is read faster than a seek is answered. */
const WORTH_A_SEEK = 16 * MIB;
const MAX_GLOBAL_RECORDS = 100;

/** The member whose data is being read. A volume that follows must go on with it. */
export interface OpenMember {
  name: string;
  /** Bytes of its data that are still to come. */
  left: number;
  done: number;
  size: number;
  /** Up to the first block after a sparse map, writers disagree on the numbers. */
  inMap: boolean;
}

/** Parses v7, ustar, GNU and pax. A bad header is reported, and the reader goes on at the next good one. */
export class TarReader {
  /** The blocks before the member's file data, as the archive has them. */
  headers: Buffer[] = [];
  /** The global headers that have come since the member before. */
  globalHeaders: Buffer[] = [];
  /** The member's pax records. */
  records: PaxRecords = [];
  format: ArchiveFormat | undefined;
  /** Where the end blocks start, once they have been met. */
  endOffset: number | undefined;
  damaged = false;
  private name = '';
  private size = 0;
  private dataEnd = 0;
  private dataStart = 0;
  private headerBytes = 0;
  private readonly globals = new Map<string, Buffer>();
  private continuation: PaxRecords | undefined;
  private lost = false;
  private mapEnd = -1;

  constructor(
    private readonly input: ByteInput,
    private readonly job: Job,
    private readonly ignoreZeros = false,
  ) {}

  /** The bytes of file data that are still to be read. */
  get left(): number {
    return Math.max(0, this.dataEnd - this.input.offset);
  }

  get openMember(): OpenMember | undefined {
    return this.left > 0
      ? {
          name: this.name,
          left: this.left,
          done: this.input.offset - this.dataStart,
          size: this.size,
          inMap: this.input.offset <= this.mapEnd,
        }
      : undefined;
  }

  /** The next member, or undefined at the end of the archive. Data that was not read is passed. */
  async next(): Promise<Member | undefined> {
    this.globalHeaders = [];
    for (;;) {
      if (padded(this.dataEnd) - this.input.offset <= this.input.buffered)
        this.input.takeBuffered(Math.max(0, padded(this.dataEnd) - this.input.offset));
      else await this.passData();
      const start = this.input.offset;
      try {
        return this.plainMember() ?? (await this.readMember());
      } catch (error) {
        if (!hasCode(error, 'ERR_DAMAGED')) throw error;
        if (!this.lost)
          this.reportDamage(
            `the header at byte ${start} is damaged (${reasonOf(error)}); going on at the next good one`,
          );
        this.lost = true;
      }
    }
  }

  /** All that is left of the member's data, if it is at hand. */
  bufferedData(): Buffer | undefined {
    return this.left <= this.input.buffered ? this.input.takeBuffered(this.left) : undefined;
  }

  /** The next piece of the member's data, of at most `most` bytes. Empty when there is no more. */
  async data(most = Infinity): Promise<Buffer> {
    const wanted = Math.min(most, this.left);
    const bytes =
      wanted === 0 || this.input.buffered > 0 ? this.input.takeBuffered(wanted) : await this.input.some(wanted);
    if (bytes.length === 0 && wanted > 0) throw this.cutShort();
    return bytes;
  }

  private reportDamage(reason: string): void {
    this.damaged = true;
    this.job.problem(this.job.address, 'ERR_DAMAGED', reason);
  }

  private cutShort(): TapeError {
    const where = this.left > 0 ? `inside ${this.name}` : 'before its end blocks';
    return new TapeError(
      'ERR_TRUNCATED',
      `the archive is cut short at byte ${this.input.offset}, ${where}; if it goes on in another volume, read it with -M`,
    );
  }

  private async passData(): Promise<void> {
    // The last block is read, since a seek would succeed past the end of a file.
    if (this.left > WORTH_A_SEEK) await this.input.jump(this.left - BLOCK);
    for (let rest; (rest = padded(this.dataEnd) - this.input.offset) > 0;) {
      if ((await this.input.some(rest)).length === 0) throw this.cutShort();
    }
  }

  /** Reads blocks that belong to the member's header. */
  private async metadata(size: number): Promise<Buffer> {
    if ((this.headerBytes += padded(size)) > 2 * MAX_METADATA_BYTES || size > MAX_METADATA_BYTES)
      throw badHeader('it claims to be over 64 MiB');
    const bytes = await this.input.exactly(padded(size));
    if (bytes.length < padded(size)) throw this.cutShort();
    this.headers.push(bytes);
    return bytes.subarray(0, size);
  }

  /** The next block that is not all zeros, or undefined at the end of the archive. */
  private async headerBlock(): Promise<Buffer | undefined> {
    const start = this.input.offset;
    for (let zeros = 0; ; zeros++) {
      const block = this.input.buffered >= BLOCK ? this.input.takeBuffered(BLOCK) : await this.input.exactly(BLOCK);
      if (
        this.input.offset <= BLOCK &&
        block.length > 0 &&
        !hasGoodChecksum(block) &&
        block.some(Boolean) &&
        (block.length < BLOCK || formatOf(block) === 'unknown')
      ) {
        if (!this.ignoreZeros)
          throw new TapeError('ERR_NOT_TAR', 'this is not a tar archive; check the address, and where the tape stands');
      }
      if (block.length < BLOCK && (zeros === 0 || block.some(Boolean))) throw this.cutShort();
      // After damage, zeros may be part of a file's data.
      if (block.length < BLOCK || (zeros > 0 && isZeroBlock(block) && !this.ignoreZeros && !this.lost)) {
        this.endOffset = start;
        return undefined;
      }
      if (isZeroBlock(block)) continue;
      if (zeros > 0 && !this.ignoreZeros && !this.lost)
        this.reportDamage(`the header at byte ${start} is all zeros, so a member may be lost`);
      return block;
    }
  }

  /** Takes the next member without waiting, if it is an ordinary file whose one header is at hand. */
  private plainMember(): Member | undefined {
    if (this.lost || this.continuation || this.globals.size > 0 || this.input.buffered < BLOCK) return undefined;
    const block = this.input.peekBuffered(BLOCK);
    if (typeFlagOf(block) !== '0' || !hasGoodChecksum(block)) return undefined;
    this.headers = [this.input.takeBuffered(BLOCK)];
    const member = this.decode(block, {});
    this.startData(member, member.size);
    this.mapEnd = -1;
    if (member.type === 'directory') member.size = 0;
    return member;
  }

  private decode(block: Buffer, extensions: Extensions): Member {
    const member = decodeHeader(block, extensions);
    const format = extensions.pax ? 'pax' : formatOf(block);
    if (format !== 'unknown' && this.format !== 'pax') this.format = format;
    this.records = extensions.pax ?? [];
    return member;
  }

  private startData({ name, size }: Member, stored: number): void {
    this.name = name;
    this.size = size;
    this.dataStart = this.input.offset;
    this.dataEnd = this.dataStart + stored;
  }

  private async readMember(): Promise<Member | undefined> {
    const extensions: Extensions = {};
    this.headers = [];
    this.headerBytes = 0;
    for (;;) {
      const block = await this.headerBlock();
      if (!block && this.headers.length > 0) this.reportDamage('the archive ends in a header that has no member');
      if (!block) return undefined;
      if (!hasGoodChecksum(block)) throw badHeader('its checksum is wrong');
      this.lost = false;
      this.headers.push(block);
      const flag = typeFlagOf(block);
      if (!'LKxXg'.includes(flag)) return this.finishMember(block, flag, extensions);
      this.headerBytes += BLOCK;
      const content = await this.metadata(readNumber(block, SIZE, 'size'));
      if (flag === 'L') extensions.longName = readText(content, [0, content.length]);
      else if (flag === 'K') extensions.longLink = readText(content, [0, content.length]);
      else if (flag !== 'g') extensions.pax = decodePax(content);
      else {
        this.globalHeaders.push(...this.headers.splice(-2));
        const label = this.takeGlobals(decodePax(content));
        if (label) return label;
      }
    }
  }

  /** Gives the label, if the header holds one. */
  private takeGlobals(records: PaxRecords): Member | undefined {
    this.format = 'pax';
    for (const [key, value] of records) {
      if (!key.startsWith('GNU.') && (this.globals.size < MAX_GLOBAL_RECORDS || this.globals.has(key)))
        this.globals.set(key, value);
    }
    if (records.some(([key]) => key === 'GNU.volume.filename')) this.continuation = records;
    const label = records.find(([key]) => key === 'GNU.volume.label')?.[1];
    this.records = [];
    return label && bareMember(readText(label, [0, label.length]), 'label');
  }

  private async finishMember(block: Buffer, flag: string, extensions: Extensions): Promise<Member> {
    if (this.globals.size > 0) extensions.pax = [...this.globals, ...(extensions.pax ?? [])];
    const member = this.decode(block, extensions);
    const stored = member.size;
    if (this.continuation) {
      const volume = new Map(this.continuation);
      this.continuation = undefined;
      const name = volume.get('GNU.volume.filename')!;
      Object.assign(member, {
        type: 'continuation',
        name: readText(name, [0, name.length]),
        continuedAt: paxNumber(volume.get('GNU.volume.offset') ?? '', 'offset'),
      });
    }
    if (flag === 'S') await this.readGnuMap(block, member);
    const isPaxSparse = member.type === 'file' && this.records.some(([key]) => key.startsWith('GNU.sparse.'));
    // GNU tar writes a continuation even for a member that has not begun. No data of its own follows that one.
    const hasData = member.type !== 'continuation' || member.continuedAt !== 0 || !(await this.headerIsNext());
    this.startData(member, hasData ? stored : 0);
    this.mapEnd = Infinity;
    if (isPaxSparse) await this.readPaxMap(member);
    this.mapEnd = member.extents ? this.input.offset : -1;
    if (member.extents) checkExtents(member.extents, member.size, this.left);
    if (flag === 'D') member.listing = decodeListing(await this.metadata(stored));
    if (member.type === 'directory') member.size = 0;
    return member;
  }

  private async headerIsNext(): Promise<boolean> {
    return hasGoodChecksum(await this.input.peek(BLOCK));
  }

  private async readGnuMap(header: Buffer, member: Member): Promise<void> {
    const extents: Extent[] = [];
    let more = readSlots(header, HEADER_SLOTS, extents);
    while (more) more = readSlots(await this.metadata(BLOCK), EXTENSION_SLOTS, extents);
    Object.assign(member, { extents, size: readNumber(header, REAL_SIZE, 'size') });
  }

  private async readPaxMap(member: Member): Promise<void> {
    const records = new Map(this.records);
    this.size = member.size = paxNumber(
      records.get('GNU.sparse.realsize') ?? records.get('GNU.sparse.size') ?? '',
      'sparse size',
    );
    const major = String(records.get('GNU.sparse.major') ?? 0);
    if (major !== '0' && major !== '1') throw badHeader(`its sparse form ${major} is unknown`);
    if (major === '0') return void (member.extents = extentsFromPax(this.records));
    const lines = [''];
    const wanted = (): number => (lines.length > 1 ? 1 + 2 * paxNumber(lines[0]!, 'sparse map') : 1);
    while (lines.length <= wanted()) {
      if (this.left < BLOCK || lines.at(-1)!.length > 20) throw badHeader('its sparse map is malformed');
      lines.push(...(lines.pop()! + (await this.metadata(BLOCK)).toString('latin1')).split('\n'));
    }
    member.extents = extentsFromNumbers(lines.slice(1, wanted()));
  }
}
