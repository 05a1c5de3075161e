// Makes an archive's index by reading all of it: when the tape has no index, or that is lost.
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK } from '../../archive/tar/block.js';
import { ByteInput, inputFrom, readToEnd } from '../../archive/tar/bytes.js';
import { offsetOfTag } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { sealAtEnd, type Seal } from '../../archive/tar/seal.js';
import { SumChecker } from '../../archive/tar/sum-checker.js';
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { FrameScanner, segmentKindAt } from '../frames/frame-scanner.js';
import { FrameTableWriter, noteInnerRanges } from '../frames/frame-table.js';
import { segmentKindOf, type SegmentKind } from '../frames/segments.js';
import { scanStream } from '../frames/stream-segments.js';
import type { CatalogArchive, TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import { FormatFinder } from '../formats/format-finder.js';
import type { VolumeFinder } from './volume-finder.js';
import { VolumeChain } from './volume-chain.js';

type ScannedField = 'format' | 'folder' | 'stream' | 'members' | 'bytes' | 'sha256' | 'index' | 'inexact' | 'doubt';

export interface Scan {
  fields: Pick<CatalogArchive, ScannedField | 'framing'>;
  /** The archive's volumes, with the layouts that were found. */
  volumes: TapeArchive['volumes'];
  /** The seal, or undefined if the archive's end was not reached. */
  seal: Seal | undefined;
  /** Why one of the volumes could not be read. */
  refusal: TapeError | undefined;
  /** Whether the archive is encrypted, and damage to its age header keeps it shut. */
  hasLostHeader?: boolean | undefined;
}

/** Where a scan puts what it makes. Only an archive of frames has a table of them. */
export type ScanPaths = Record<'index' | 'frames', string>;

type ScannedArchive = TapeArchive & Pick<CatalogArchive, 'framing'>;

/** Indexes the members of one tar archive. */
class MemberScanner {
  isDamaged = false;
  readonly formats: FormatFinder;
  private readonly reader: TarReader;

  constructor(
    private readonly input: ByteInput,
    private readonly chain: VolumeChain,
    private readonly index: IndexBuilder,
  ) {
    this.formats = new FormatFinder(input);
    this.reader = new TarReader(input, { onDamage: () => this.noteDamage() });
  }

  async readUpToSeal(): Promise<Seal | undefined> {
    for (;;) {
      try {
        const member = await this.reader.next();
        if (member) await this.add(member);
        const seal = member ? undefined : await this.sealBehindZeros();
        if (seal) return seal;
      } catch (error) {
        if (hasCode(error, 'ERR_TRUNCATED')) return undefined;
        if (!hasCode(error, 'ERR_NOT_TAR')) throw error;
        this.noteDamage();
      }
    }
  }

  private noteDamage(): void {
    this.isDamaged = true;
  }

  /** Zeros with no seal after them are damage, and the reading continues. */
  private async sealBehindZeros(): Promise<Seal | undefined> {
    this.formats.noteEndBlocks();
    const seal = await sealAtEnd(this.reader, this.input);
    if (!seal) this.noteDamage();
    return seal;
  }

  private async add(member: Member): Promise<void> {
    if (member.type === 'label') return;
    const { reader, chain } = this;
    // Segments get here only if damage hides the first ones, and they are no files.
    if (reader.headers.some((header) => segmentKindOf(header))) return this.noteDamage();
    const checker = new SumChecker(member, reader, this.input);
    const { tag, offset } = checker;
    const isInItsPlace = tag !== undefined && offsetOfTag(tag, offset) === offset;
    if (isInItsPlace) {
      chain.noteTags();
      this.formats.noteTags(tag);
    }
    const { result, place } = await checker.finish();
    const isRight = !chain.hasTags || (isInItsPlace && result === 'right');
    const format = reader.format === 'pax' ? 'pax' : 'gnu';
    if (isRight && this.formats.defers(member, place)) return;
    if (!isRight || !this.index.add(member, place, format)) this.noteDamage();
  }
}

interface Content {
  seal: Seal | undefined;
  isDamaged: boolean;
  hasLostHeader?: boolean;
  /** Unset where only the current format is possible. */
  formats?: FormatFinder;
  fields?: Pick<CatalogArchive, 'stream' | 'framing'>;
}

class ArchiveScanner {
  private readonly chain: VolumeChain;

  constructor(
    private readonly finder: VolumeFinder,
    private readonly archive: ScannedArchive,
    private readonly index: IndexBuilder,
    reporter: Reporter,
  ) {
    this.chain = new VolumeChain(finder, archive, reporter);
  }

  async scan(tablePath: string): Promise<Scan> {
    const { chain, index } = this;
    const { seal, isDamaged, hasLostHeader, formats, fields } = await this.readContent(tablePath);
    await chain.finish();
    if (fields?.framing) noteInnerRanges(chain.volumes, fields.framing, tablePath);
    const counts = { folder: index.folder, members: index.members, index: index.finish(), inexact: index.inexact };
    const isWhole = seal !== undefined && !isDamaged && !chain.hasMetDamage;
    const { bytes, volumes, refusal } = chain;
    const detected = formats?.result(this.archive, { seal, isWhole, bytes }) ?? {
      format: CURRENT_FORMAT,
      bytes,
      doubt: isWhole ? undefined : 'incomplete',
    };
    return { fields: { ...counts, ...detected, ...fields }, volumes, seal, refusal, hasLostHeader };
  }

  private async readContent(tablePath: string): Promise<Content> {
    const input = new ByteInput(this.chain);
    // What is known to be encrypted is read as such, so that no archive in clear can stand in for it.
    const kind = this.archive.framing?.ageHeader ? 'encrypted' : await segmentKindAt(input, BLOCK);
    if (!kind) return this.readMembers(input);
    this.chain.noteTags();
    if (kind !== 'stream') return this.readFrames(input, kind, tablePath);
    await input.exactly(BLOCK);
    return this.readStream(input);
  }

  private async readMembers(input: ByteInput): Promise<Content> {
    const scanner = new MemberScanner(input, this.chain, this.index);
    const seal = await scanner.readUpToSeal();
    const { formats, isDamaged } = scanner;
    for (const { member, place } of formats.takeDeferred()) this.index.add(member, place, 'gnu');
    return { seal, isDamaged, formats };
  }

  /** Part of a stream must never pass for all of it, so one that is not whole is left out of the index. */
  private async readStream(input: ByteInput): Promise<Content> {
    const stream = await scanStream(input);
    const reader = new TarReader(input, { onDamage: () => undefined });
    const seal = stream && !(await reader.next()) ? await sealAtEnd(reader, input) : undefined;
    if (stream && seal) this.index.add(stream.member, stream.place, 'gnu');
    return { seal, isDamaged: !seal, fields: { stream: stream?.member.name } };
  }

  private async readFrames(outer: ByteInput, kind: SegmentKind, tablePath: string): Promise<Content> {
    const { label, framing: known } = this.archive;
    const { keyring } = this.finder.context;
    const table = new FrameTableWriter(tablePath);
    try {
      const frames = new FrameScanner(outer, kind, { label, keyring, table, ageHeader: known?.ageHeader });
      const inner = inputFrom(frames.read());
      const isStream = (await segmentKindAt(inner, 0)) === 'stream';
      const { seal, isDamaged, fields } = await (isStream ? this.readStream(inner) : this.readMembers(inner));
      await readToEnd({ read: () => inner.some(Infinity) });
      const framing = { ...frames.framing, ...known, table: table.finish() };
      const { hasMetDamage, hasLostHeader } = frames;
      return { seal, isDamaged: isDamaged || hasMetDamage, hasLostHeader, fields: { ...fields, framing } };
    } finally {
      table.close();
    }
  }
}

/** Throws `ERR_KEY` if the archive is encrypted, and no key opens it. */
export async function scanArchive(
  finder: VolumeFinder,
  archive: ScannedArchive,
  paths: ScanPaths,
  reporter: Reporter,
): Promise<Scan> {
  const index = new IndexBuilder(paths.index);
  try {
    return await new ArchiveScanner(finder, archive, index, reporter).scan(paths.frames);
  } finally {
    index.close();
  }
}
