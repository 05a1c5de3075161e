// Makes an archive's index by reading all of it: when the tape has no index, or that is lost.
import type { Reporter } from '../../archive/reporter.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { offsetOfTag } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { sealAtEnd, type Seal } from '../../archive/tar/seal.js';
import { SumChecker } from '../../archive/tar/sum-checker.js';
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import type { CatalogArchive, TapeArchive } from '../records/run.js';
import { FormatFinder } from '../formats/format-finder.js';
import type { VolumeFinder } from './volume-finder.js';
import { VolumeChain } from './volume-chain.js';

export interface Scan {
  fields: Pick<CatalogArchive, 'format' | 'folder' | 'members' | 'bytes' | 'sha256' | 'index' | 'inexact' | 'doubt'>;
  /** The archive's volumes, with the layouts that were found. */
  volumes: TapeArchive['volumes'];
  /** The seal, or undefined if the archive's end was not reached. */
  seal: Seal | undefined;
  /** Why one of the volumes could not be read. */
  refusal: TapeError | undefined;
}

class Scanner {
  private isDamaged = false;
  private readonly input: ByteInput;
  private readonly reader: TarReader;
  private readonly formats: FormatFinder;

  constructor(
    private readonly chain: VolumeChain,
    private readonly index: IndexBuilder,
  ) {
    this.input = new ByteInput(chain);
    this.formats = new FormatFinder(this.input);
    this.reader = new TarReader(this.input, { onDamage: () => this.noteDamage() });
  }

  async scan(archive: TapeArchive): Promise<Scan> {
    const { chain, index, formats } = this;
    const seal = await this.readUpToSeal();
    await chain.finish();
    for (const { member, place } of formats.takeDeferred()) index.add(member, place, 'gnu');
    const counts = { folder: index.folder, members: index.members, index: index.finish(), inexact: index.inexact };
    const isWhole = seal !== undefined && !this.isDamaged && !chain.hasMetDamage;
    const detected = formats.result(archive, { seal, isWhole, bytes: chain.bytes });
    return { fields: { ...counts, ...detected }, volumes: chain.volumes, seal, refusal: chain.refusal };
  }

  private noteDamage(): void {
    this.isDamaged = true;
  }

  private async readUpToSeal(): Promise<Seal | undefined> {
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
    const checker = new SumChecker(member, reader, this.input);
    const { tag, offset } = checker;
    const isInItsPlace = tag !== undefined && offsetOfTag(tag, offset) === offset;
    if (isInItsPlace && !chain.hasTags) {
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

export async function scanArchive(
  finder: VolumeFinder,
  archive: TapeArchive,
  indexPath: string,
  reporter: Reporter,
): Promise<Scan> {
  const index = new IndexBuilder(indexPath);
  try {
    return await new Scanner(new VolumeChain(finder, archive, reporter), index).scan(archive);
  } finally {
    index.close();
  }
}
