import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { BLOCK, hasGoodChecksum, isZeroBlock, padded, readNumber, readWholeText, SIZE, typeFlagOf } from './block.js';
import type { ByteInput } from './bytes.js';
import { decodeHeader, decodeListing, formatOf, type Extensions } from './decode-header.js';
import { HeaderBlocks, type ReaderOptions } from './header-blocks.js';
import { MemberData } from './member-data.js';
import { bareMember, dataSize, type ArchiveFormat, type Member, type MemberType } from './member.js';
import { decodePax, paxNumber, type PaxRecords } from './pax.js';
import type { Flaw } from './pax-flaws.js';
import { checkExtents, isPaxSparse, paxSparseSize, readPaxMap, readSlotMap } from './sparse.js';
import { FLAG, isExtensionFlag } from './type-flags.js';

/** Old tars put a size in the headers of these types, and no data behind them. */
const WITHOUT_CONTENT: MemberType[] = ['directory', 'hardlink', 'symlink', 'fifo', 'character-device', 'block-device'];
const MAX_PEEKED_BYTES = 2048 * BLOCK;

const MAX_DEFAULTS = 100;

/** What pax's global headers have said about the members that follow them. */
class GlobalRecords {
  private readonly defaults = new Map<string, Buffer>();
  /** Set while the next member is the rest of one that began on an earlier volume. */
  private continued: { name: Buffer; offset: Buffer | undefined } | undefined;

  get concernNextMember(): boolean {
    return this.continued !== undefined || this.defaults.size > 0;
  }

  /** Returns the label, if the header contains one. */
  add(records: PaxRecords): Member | undefined {
    for (const [key, value] of records) {
      const hasRoom = this.defaults.size < MAX_DEFAULTS || this.defaults.has(key);
      if (hasRoom && !key.startsWith('GNU.')) this.defaults.set(key, value);
    }
    const byKey = new Map(records);
    const name = byKey.get('GNU.volume.filename');
    if (name) this.continued = { name, offset: byKey.get('GNU.volume.offset') };
    const label = records.find(([key]) => key === 'GNU.volume.label')?.[1];
    return label && bareMember(readWholeText(label), 'label');
  }

  /** A member's own records come last, so they win. */
  withDefaults(own: PaxRecords | undefined): PaxRecords | undefined {
    return this.defaults.size > 0 ? [...this.defaults, ...(own ?? [])] : own;
  }

  /** Makes the member a continuation, if one has been announced. */
  applyContinuation(member: Member): void {
    if (!this.continued) return;
    const { name, offset = '' } = this.continued;
    this.continued = undefined;
    member.type = 'continuation';
    member.name = readWholeText(name);
    member.continuedAt = paxNumber(offset, 'offset');
  }
}

/** Parses v7, ustar, GNU and pax. A bad header is reported, and the reader goes on at the next good one. */
export class TarReader {
  /** The data of the member that `next` returned last. */
  readonly data: MemberData;
  /** The type flag of that member's own header. */
  flag: string = FLAG.file;
  /** That member's pax records. */
  records: PaxRecords = [];
  /** The global headers that have come since the member before it. */
  globalHeaders: Buffer[] = [];
  /** The format of the headers so far. One pax header makes it pax for good. */
  format: ArchiveFormat | undefined;
  private readonly blocks: HeaderBlocks;
  private readonly globals = new GlobalRecords();

  constructor(
    private readonly input: ByteInput,
    private readonly options: ReaderOptions,
  ) {
    this.data = new MemberData(input);
    this.blocks = new HeaderBlocks(input, options, () => this.data.cutShort());
  }

  /** The blocks before the member's file data, as the archive has them. */
  get headers(): Buffer[] {
    return this.blocks.taken;
  }

  /** Where GNU tar takes the member to start: at its long name, but behind its pax records. */
  get memberOffset(): number {
    return this.records.length > 0 ? this.blocks.lastHeaderAt : this.blocks.firstHeaderAt;
  }

  /** Where the member's own header is. */
  get headerOffset(): number {
    return this.blocks.lastHeaderAt;
  }

  /** Where the end blocks start, once they have been met. */
  get endOffset(): number | undefined {
    return this.blocks.endOffset;
  }

  /** The next member, or undefined at the end of the archive. Data that was not read is passed. */
  async next(): Promise<Member | undefined> {
    this.globalHeaders = [];
    for (;;) {
      if (!this.data.passBuffered()) await this.data.pass();
      const start = this.input.offset;
      try {
        return this.takePlainFile() ?? (await this.readMember());
      } catch (error) {
        if (!hasCode(error, 'ERR_DAMAGED')) throw error;
        this.blocks.noteBadHeader(start, reasonOf(error));
      }
    }
  }

  /** Most members need no wait, and waiting would be a good share of a small file's time. */
  private takePlainFile(): Member | undefined {
    const header = this.globals.concernNextMember ? undefined : this.blocks.takePlainFile();
    if (!header) return undefined;
    const member = this.decode(header, {});
    this.data.begin(member, member.size);
    return member;
  }

  private decode(header: Buffer, extensions: Extensions): Member {
    const flaws: Flaw[] | undefined = extensions.pax && this.options.onFlaw && [];
    const member = (this.options.decodeHeader ?? decodeHeader)(header, extensions, flaws);
    if (flaws) for (const flaw of flaws) this.options.onFlaw?.(member.name, flaw);
    const format = extensions.pax ? 'pax' : formatOf(header);
    if (format !== 'unknown' && this.format !== 'pax') this.format = format;
    this.records = extensions.pax ?? [];
    this.flag = typeFlagOf(header);
    return member;
  }

  private async readMember(): Promise<Member | undefined> {
    const extensions: Extensions = {};
    this.blocks.beginMember();
    for (;;) {
      const header = await this.blocks.takeHeader();
      if (!header) return undefined;
      const flag = typeFlagOf(header);
      if (!isExtensionFlag(flag)) return this.finishMember(header, extensions);
      const content = await this.blocks.takeExtension(readNumber(header, SIZE, 'size'));
      if (flag === FLAG.paxGlobal) {
        const label = this.takeGlobalHeader(content);
        if (label) return label;
      } else if (flag === FLAG.longName) {
        extensions.longName = readWholeText(content);
      } else if (flag === FLAG.longLink) {
        extensions.longLink = readWholeText(content);
      } else {
        extensions.pax = decodePax(content);
      }
    }
  }

  /** Returns the label, if the header contains one. */
  private takeGlobalHeader(content: Buffer): Member | undefined {
    // The header and its content belong to no one member.
    this.globalHeaders.push(...this.blocks.taken.splice(-2));
    const records = decodePax(content);
    this.format = 'pax';
    this.records = [];
    return this.globals.add(records);
  }

  private async finishMember(header: Buffer, extensions: Extensions): Promise<Member> {
    const flag = typeFlagOf(header);
    extensions.pax = this.globals.withDefaults(extensions.pax);
    const member = this.decode(header, extensions);
    this.globals.applyContinuation(member);
    const stored = flag === FLAG.sparseFile ? await this.readSlots(member, header) : await this.storedSize(member);
    this.data.begin(member, stored);
    if (member.type === 'file' && isPaxSparse(this.records)) await this.readPaxSparse(member);
    if (member.extents) {
      this.data.endMap();
      checkExtents(member.extents, member.size, this.data.left);
    }
    if (flag === FLAG.directoryWithListing) member.listing = decodeListing(await this.blocks.takeMetadata(stored));
    if (member.type === 'directory') member.size = 0;
    return member;
  }

  /** Returns the number of data bytes that follow the map. */
  private async readSlots(member: Member, header: Buffer): Promise<number> {
    const stated = member.size;
    const { extents, size, countedBytes } = await readSlotMap(header, () => this.blocks.takeMetadata(BLOCK));
    const longSize = this.records.find(([key]) => key === 'SCHILY.realsize')?.[1];
    member.extents = extents;
    member.size = longSize ? paxNumber(longSize, 'size') : size;
    return dataSize(member) === stated ? stated : stated - countedBytes;
  }

  /** The bytes of data that follow the member's header, which is not always the size that it states. */
  private async storedSize({ type, size, continuedAt }: Member): Promise<number> {
    // GNU tar writes a continuation even for a member that has not begun. No data of its own follows that one.
    if (type === 'continuation' && continuedAt === 0) return (await this.hasHeaderAt(0)) ? 0 : size;
    if (size === 0 || !WITHOUT_CONTENT.includes(type) || this.flag === FLAG.directoryWithListing) return size;
    const next = await this.input.peek(BLOCK);
    if (hasGoodChecksum(next)) return 0;
    if (!isZeroBlock(next)) return size;
    // Zeros are the end of the archive, unless a header stands where the data would end.
    return size <= MAX_PEEKED_BYTES && (await this.hasHeaderAt(padded(size))) ? size : 0;
  }

  private async hasHeaderAt(distance: number): Promise<boolean> {
    const bytes = await this.input.peek(distance + BLOCK);
    return hasGoodChecksum(bytes.subarray(distance));
  }

  private async readPaxSparse(member: Member): Promise<void> {
    const nextBlock = async (): Promise<Buffer | undefined> =>
      this.data.left < BLOCK ? undefined : this.blocks.takeMetadata(BLOCK);
    member.size = paxSparseSize(this.records);
    this.data.beginMap(member.size);
    member.extents = await readPaxMap(this.records, nextBlock);
  }
}
