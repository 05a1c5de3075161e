// Makes an archive's index by reading all of it: for tapes of format 1, and when the index on the tape is lost.
import { createHash } from 'node:crypto';
import type { Job } from '../../archive/job.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { offsetOfTag, type MemberPlace } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import { TarReader } from '../../archive/tar/reader.js';
import { sealAtEnd, type Seal } from '../../archive/tar/seal.js';
import { SumChecker } from '../../archive/tar/sum-checker.js';
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName } from '../catalog/entries.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import type { CatalogArchive, TapeArchive } from '../catalog/run.js';
import type { TapeDeck } from '../tapes/tape-deck.js';
import { VolumeChain } from '../tapes/volume-chain.js';

export interface Scan {
  facts: Pick<CatalogArchive, 'folder' | 'members' | 'bytes' | 'sha256' | 'index' | 'inexact' | 'doubt'>;
  /** Undefined if the archive's end was not reached. */
  seal: Seal | undefined;
  /** Why one of its volumes could not be had. */
  refusal: TapeError | undefined;
}

class Scanner {
  private isDamaged = false;
  private readonly input: ByteInput;
  private readonly reader: TarReader;
  private readonly wholeSum = createHash('sha256');
  /** False once the first member has shown that they come in order. */
  private unsorted: { member: Member; place: MemberPlace }[] | false | undefined;
  private atEndBlocks: { bytes: number; sha256: string } | undefined;

  constructor(
    private readonly chain: VolumeChain,
    private readonly index: IndexBuilder,
  ) {
    this.input = new ByteInput(chain);
    this.input.onBytes = (bytes) => this.wholeSum.update(bytes);
    this.reader = new TarReader(this.input, { onDamage: () => this.noteDamage() });
  }

  /** `expectedSum` is the catalog's checksum of an archive of format 1. */
  async scan(expectedSum: string | undefined): Promise<Scan> {
    const { chain, index } = this;
    const seal = await this.readUpToSeal();
    await chain.finish();
    this.addUnsorted();
    const { bytes, sha256 } = this.atEndBlocks ?? { bytes: this.input.offset, sha256: '' };
    const facts = { folder: index.folder, members: index.members, index: index.finish(), inexact: index.inexact };
    const isWhole = seal !== undefined && !this.isDamaged && !chain.hasMetDamage;
    if (chain.hasTags || (seal && seal.sha256 === undefined)) {
      const doubt = isWhole ? undefined : 'incomplete';
      return { facts: { ...facts, bytes: chain.bytes, doubt }, seal, refusal: chain.refusal };
    }
    const storedSum = expectedSum ?? seal?.sha256 ?? 'unknown';
    const doubt = sha256 === storedSum ? undefined : 'untrusted';
    return { facts: { ...facts, bytes, sha256: storedSum, doubt }, seal, refusal: chain.refusal };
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

  /** Zeros with no seal behind them are damage, and the reading goes on. */
  private async sealBehindZeros(): Promise<Seal | undefined> {
    this.atEndBlocks ??= { bytes: this.input.offset, sha256: this.wholeSum.copy().digest('hex') };
    const seal = await sealAtEnd(this.reader, this.input);
    if (!seal) this.noteDamage();
    return seal;
  }

  private async add(member: Member): Promise<void> {
    if (member.type === 'label') return;
    const { reader, chain } = this;
    const checker = new SumChecker(reader, this.input);
    const { tag, offset } = checker;
    const isInItsPlace = tag !== undefined && offsetOfTag(tag, offset) === offset;
    if (isInItsPlace && !chain.hasTags) {
      chain.noteTags();
      this.input.onBytes = undefined;
    }
    const { verdict, place } = await checker.finish();
    const isRight = !chain.hasTags || (isInItsPlace && verdict === 'right');
    const format = reader.format === 'pax' ? 'pax' : 'gnu';
    // Format 1 stored the single files in the plan's order.
    this.unsorted ??= chain.hasTags || member.type === 'directory' ? false : [];
    if (isRight && this.unsorted) this.unsorted.push({ member, place });
    else if (!isRight || !this.index.add(member, place, format)) this.noteDamage();
  }

  private addUnsorted(): void {
    const sorted = (this.unsorted || []).sort((a, b) =>
      compareNames(entryName(a.member.name), entryName(b.member.name)),
    );
    for (const { member, place } of sorted) this.index.add(member, place, 'gnu');
  }
}

export async function scanArchive(
  deck: TapeDeck,
  archive: TapeArchive & Pick<CatalogArchive, 'sha256'>,
  indexPath: string,
  job: Job,
): Promise<Scan> {
  const index = new IndexBuilder(indexPath);
  try {
    return await new Scanner(new VolumeChain(deck, archive, job), index).scan(archive.sha256);
  } finally {
    index.close();
  }
}
