import type { Target } from '../client/open-address.js';
import { checkedWindow } from '../client/window-size.js';
import type { OpenFlags } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { decompressingSource } from './compression/decompress.js';
import { compressionBySuffix, decompressorFor, detectCompression, type Compression } from './compression/kinds.js';
import type { Reporter, ReporterOptions } from './reporter.js';
import { MemberChoice, type Choice, type ChoiceOptions } from './member-choice.js';
import { headerDecoderFor } from './pax-options/reading.js';
import type { PaxOptions } from './pax-options/rules.js';
import { RecordMeter } from './record-meter.js';
import { RestoredNames, type RenameOptions } from './renaming/restored-names.js';
import { recordSizeOf } from './storing/write-options.js';
import { searchBehindEnd, ZEROED_VOLUME } from './tar/behind-end.js';
import { BLOCK, hasGoodChecksum } from './tar/block.js';
import { ByteInput, type ByteSource } from './tar/bytes.js';
import { leadingDataSize } from './tar/encode-header.js';
import type { ForeignPlace } from './tar/foreign.js';
import type { Member } from './tar/member.js';
import { TarReader } from './tar/reader.js';
import { FLAG } from './tar/type-flags.js';
import { withoutVolumeNumber } from './tar/volume-header.js';
import type { VolumeOptions } from './volumes/volume-changer.js';
import { VolumeReader } from './volumes/volume-reader.js';
import { matchesPattern } from '../shared/text/wildcards.js';

export interface ReadOptions extends VolumeOptions, ReporterOptions, ChoiceOptions, RenameOptions, PaxOptions {
  /** A pattern that the archive's label must match. */
  label?: string;
  /** The largest record to accept, in blocks of 512 bytes. By default any is. */
  blockingFactor?: number;
  /** Built-in compressions are detected, so only a custom program has to be named. */
  compression?: Compression;
  /** Reads on after end blocks, for archives that were joined with `cat`. */
  ignoreZeros?: boolean;
}

interface OpenHooks {
  flags?: OpenFlags;
  /** Treats an empty file, or a tape with nothing at the head, as an archive without members. */
  mayBeBlank?: boolean;
}

/** Magic bytes override a compressor's name and the suffix. Only a custom program is used as given. */
function filterFor(firstBlock: Buffer, given: Compression | undefined, address: string): Compression | undefined {
  if (typeof given === 'object') return given;
  const detected = detectCompression(firstBlock);
  if (detected) return detected;
  // With unusual settings, lzma starts with bytes that nothing can recognise.
  const isNamedLzma = (given ?? compressionBySuffix(address)) === 'lzma';
  return isNamedLzma && !hasGoodChecksum(firstBlock) ? 'lzma' : undefined;
}

function placeOf(address: string, firstBlock: Buffer, { compression, forceLocal }: ReadOptions): ForeignPlace {
  const filter = filterFor(firstBlock, compression, address);
  const decompressor = filter && decompressorFor(filter);
  if (address === '-') return { decompressor };
  return { address: forceLocal && !address.startsWith('/') ? `./${address}` : address, decompressor };
}

function noArchive(): TapeError {
  return new TapeError(
    'ERR_NO_ARCHIVE',
    'there is no archive here: the file is empty, or the tape stood at a filemark or at the end of its data; see "tapewire tape map"',
  );
}

function labelMatches(label: string, pattern: string): boolean {
  return [label, withoutVolumeNumber(label)].some((text) => text === pattern || matchesPattern(pattern, text));
}

/** An archive that is being read: its volumes, its compression, its label and the choice of members. */
export class OpenArchive {
  readonly input: ByteInput;
  readonly reader: TarReader;
  readonly choice: MemberChoice;
  readonly names: RestoredNames;
  /** Whether a header has been found damaged. */
  damaged = false;
  /** Called after end blocks, for a reader that knows what must follow them. If it returns false, reading continues. */
  endsHere: (() => Promise<boolean>) | undefined;
  private readonly meter: RecordMeter | undefined;
  private ended = false;
  /** The offset of any data after the end blocks. */
  private strayDataAt: number | undefined;

  private constructor(
    readonly volumes: VolumeReader,
    private readonly source: ByteSource,
    /** The first bytes on the medium. */
    readonly start: Buffer,
    { names, meter }: { names: RestoredNames; meter: RecordMeter | undefined },
    private readonly options: ReadOptions,
    private readonly reporter: Reporter,
  ) {
    this.input = new ByteInput(meter ? { read: () => this.readCounted(), skip: source.skip?.bind(source) } : source);
    this.reader = new TarReader(this.input, {
      ignoreZeros: options.ignoreZeros,
      decodeHeader: headerDecoderFor(options),
      place: () => placeOf(reporter.address, start, options),
      onDamage: (reason) => this.reportDamage(reason),
      onFlaw: (name, { reason, isHarmless }) =>
        isHarmless ? options.onNotice?.(`${name}: ${reason}`) : reporter.reportProblem(name, 'ERR_DAMAGED', reason),
    });
    this.choice = new MemberChoice(options);
    this.names = names;
    this.meter = meter;
    volumes.openMember = () => this.reader.data.openMember;
  }

  static async open(
    target: Target,
    options: ReadOptions,
    reporter: Reporter,
    hooks: OpenHooks = {},
  ): Promise<OpenArchive> {
    const { blockingFactor, compression, onRecords } = options;
    checkedWindow(options.window);
    const recordSize = blockingFactor === undefined ? undefined : recordSizeOf(blockingFactor);
    const names = new RestoredNames(options);
    const volumes = await VolumeReader.open(target, { ...options, recordSize }, reporter, hooks.flags);
    try {
      const start = Buffer.from(await volumes.volume.input.peek(BLOCK));
      const isBlank = start.length === 0;
      if (isBlank && !hooks.mayBeBlank) throw noArchive();
      const meter = onRecords && new RecordMeter('read', recordSize ?? (await volumes.volume.recordSize()), onRecords);
      const filter = isBlank ? undefined : filterFor(start, compression, reporter.address);
      const source = filter ? decompressingSource(volumes, filter, options.signal) : volumes;
      return new OpenArchive(volumes, source, start, { names, meter }, options, reporter);
    } catch (error) {
      await volumes.close().catch(() => undefined);
      throw error;
    }
  }

  get state(): 'blank' | 'compressed' | 'plain' {
    if (this.start.length === 0) return 'blank';
    return this.source === this.volumes ? 'plain' : 'compressed';
  }

  /**
   * Yields every member and its choice, if any. Until the next is yielded, `reader` provides its data. With
   * `mayStopEarly`, the members behind the last that can be chosen may go unread.
   */
  async *entries({ mayStopEarly = false } = {}): AsyncGenerator<{ member: Member; chosen: Choice | undefined }> {
    let member = await this.firstMember();
    while (member) {
      const chosen = this.choice.choose(member);
      if (!chosen && member.type === 'directory') {
        this.reporter.warnIfEnabled('omitted-dir', `${member.name} is left out`);
      }
      yield { member, chosen };
      member = (await this.reader.next()) ?? (await this.memberBehindFalseEnd());
      // The next header has been read, which shows that the last member was neither cut short nor zeroed to its end.
      if (member && mayStopEarly && this.canStopHere) return this.stopEarly();
    }
    this.ended = true;
    this.options.onEnd?.(this.blockAt(this.reader.endOffset ?? 0));
    await this.meter?.end(this.input.offset + this.volumes.headerBytes);
    await this.checkBehindEnd();
    this.choice.reportUnseen(this.reporter);
  }

  /** Passes the current member to `onEntry`. */
  announce(member: Member): void {
    const { onEntry } = this.options;
    if (!onEntry) return;
    // GNU tar gives such a folder the size of its listing.
    const hasListing = this.reader.flag === FLAG.directoryWithListing;
    const sized = hasListing ? { ...member, size: leadingDataSize(member, 'gnu') } : member;
    const block = this.blockAt(this.reader.memberOffset, this.reader.headerOffset);
    onEntry({ givenName: member.name, member: this.names.shown(sized), block });
  }

  /**
   * Call after the last entry. Returns the offset of the end blocks, or throws if editing is unsafe. `outcome` says in
   * that error what was left undone.
   */
  editableEnd(outcome: string): number {
    if (this.damaged) throw new TapeError('ERR_DAMAGED', `the archive is damaged, so ${outcome}; list it to see where`);
    if (this.strayDataAt === undefined) return this.reader.endOffset ?? 0;
    throw new TapeError(
      'ERR_WOULD_DESTROY',
      `there is more data behind the archive's end, at byte ${this.strayDataAt}, so ${outcome}; pass -i if archives were joined, or else create it anew`,
    );
  }

  reportDamage(reason: string): void {
    this.damaged = true;
    this.reporter.reportProblem(this.reporter.address, 'ERR_DAMAGED', reason);
  }

  close(): Promise<void> {
    return this.ended ? this.source.finish() : this.source.close();
  }

  /** Closes the archive after a failure. Never throws. */
  abandon(): Promise<void> {
    return this.source.close().catch(() => undefined);
  }

  /** Runs `work` and closes the archive. An error from `work` takes precedence over one from the close. */
  async during(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      await this.abandon();
      throw error;
    }
    await this.close();
  }

  /** A compressed archive's checksum, and a backup's seal, come last. */
  private get canStopHere(): boolean {
    return this.choice.isComplete && this.state === 'plain' && !this.endsHere;
  }

  private async stopEarly(): Promise<void> {
    this.ended = true;
    await this.meter?.end(this.input.offset + this.volumes.headerBytes);
  }

  private async firstMember(): Promise<Member | undefined> {
    if (this.state === 'blank') return undefined;
    const first = await this.reader.next();
    this.checkLabel(first);
    return first;
  }

  private async memberBehindFalseEnd(): Promise<Member | undefined> {
    while (this.endsHere && !(await this.endsHere())) {
      const member = await this.reader.next();
      if (member) return member;
    }
    return undefined;
  }

  private async readCounted(): Promise<Buffer> {
    if (!this.ended) await this.meter?.reach(this.input.offset + this.volumes.headerBytes);
    return this.source.read();
  }

  /** GNU tar counts the headers of the volumes up to a member's own header, which a long name stands before. */
  private blockAt(offset: number, headerOffset = offset): number {
    return (offset + this.volumes.headerBytesBefore(headerOffset)) / BLOCK;
  }

  private async checkBehindEnd(): Promise<void> {
    const { input, reporter } = this;
    const end = input.offset;
    const trailing = await (this.state === 'compressed'
      ? searchBehindEnd(new ByteInput({ read: () => input.some(Infinity) }), 'archive')
      : this.volumes.searchRest(input.takeBuffered(Infinity)));
    if (!trailing) return;
    if (trailing.what === 'zeros') return reporter.reportProblem(reporter.address, 'ERR_DAMAGED', ZEROED_VOLUME);
    this.strayDataAt = end + trailing.at;
    const text = `there is more data behind the archive's end, at byte ${this.strayDataAt}`;
    if (trailing.what === 'bytes') reporter.noticeOnce(`${text}; it does not look like members, and is left out`);
    if (trailing.what !== 'members') return;
    reporter.reportProblem(
      reporter.address,
      'ERR_DAMAGED',
      `${text}, so members were missed: part of the archive was zeroed, or another was joined to it; -i reads on`,
    );
  }

  private checkLabel(first: Member | undefined): void {
    const pattern = this.options.label;
    const label = first?.type === 'label' ? first.name : undefined;
    if (pattern === undefined || (label !== undefined && labelMatches(label, pattern))) return;
    const found = label === undefined ? 'has no label' : `is labelled "${label}"`;
    throw new TapeError('ERR_LABEL', `the archive ${found}, which does not match "${pattern}"; load the right one`);
  }
}
