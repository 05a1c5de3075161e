// Detects the format of an archive that is being scanned. Until a tag is seen, the archive may be of format 1.
import { createHash } from 'node:crypto';
import type { ByteInput } from '../../archive/tar/bytes.js';
import type { MemberPlace, Tag } from '../../archive/tar/member-sums.js';
import type { Member } from '../../archive/tar/member.js';
import type { Seal } from '../../archive/tar/seal.js';
import { compareNames, entryName } from '../records/entries.js';
import type { CatalogArchive, TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';

interface Placed {
  member: Member;
  place: MemberPlace;
}

interface Ending {
  seal: Seal | undefined;
  /** Whether no damage was met. */
  isWhole: boolean;
  bytes: number;
}

export class FormatFinder {
  private tag: Tag | undefined;
  private readonly wholeSum = createHash('sha256');
  /** The deferred members, or false once the first member has shown that the archive is sorted. */
  private unsorted: Placed[] | false | undefined;
  private atEndBlocks: { bytes: number; sha256: string } | undefined;

  /** Construct this before anything is read from `input`. */
  constructor(private readonly input: ByteInput) {
    input.onBytes = (bytes) => this.wholeSum.update(bytes);
  }

  noteTags(tag: Tag): void {
    this.tag ??= tag;
    this.input.onBytes = undefined;
  }

  noteEndBlocks(): void {
    this.atEndBlocks ??= { bytes: this.input.offset, sha256: this.wholeSum.copy().digest('hex') };
  }

  /** Format 1 stored the single files in the plan's order, so they can be indexed only at the end. */
  defers(member: Member, place: MemberPlace): boolean {
    this.unsorted ??= this.tag || member.type === 'directory' ? false : [];
    if (this.unsorted) this.unsorted.push({ member, place });
    return this.unsorted !== false;
  }

  takeDeferred(): Placed[] {
    return (this.unsorted || []).sort((a, b) => compareNames(entryName(a.member.name), entryName(b.member.name)));
  }

  result(
    archive: TapeArchive,
    { seal, isWhole, bytes }: Ending,
  ): Pick<CatalogArchive, 'format' | 'bytes' | 'sha256' | 'doubt'> {
    if (this.tag || (seal && seal.sha256 === undefined)) {
      const format = this.tag?.kind === 'xxh64' || seal?.format === CURRENT_FORMAT ? CURRENT_FORMAT : 2;
      return { format, bytes, doubt: isWhole ? undefined : 'incomplete' };
    }
    const read = this.atEndBlocks ?? { bytes: this.input.offset, sha256: '' };
    const sha256 = archive.sha256 ?? seal?.sha256 ?? 'unknown';
    return { format: 1, bytes: read.bytes, sha256, doubt: read.sha256 === sha256 ? undefined : 'untrusted' };
  }
}
