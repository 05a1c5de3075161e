// An index has no link targets, types or modes of files. But a member's checksum covers its header, so a header that is
// made anew from the file, and gives the same checksum, proves that all of these are as they were stored.
import { SELINUX_LABEL } from '../../archive/attributes/choice.js';
import { Reporter } from '../../archive/reporter.js';
import { MemberMaker } from '../../archive/storing/member-maker.js';
import { BLOCK, writeChecksum } from '../../archive/tar/block.js';
import { encodeHeader } from '../../archive/tar/encode-header.js';
import { MemberSummer } from '../../archive/tar/member-sums.js';
import type { TreeEntry } from '../../archive/walking/entry-reader.js';
import { ignoring } from '../../shared/system/errors.js';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import { folderMetadataOf } from '../catalog/index-builder.js';
import type { Plan } from '../plan/plan.js';
import type { Entry, PlacedEntry } from '../records/entries.js';

/** An entry with the checksum of the member before it, which is in its header's tag. The first member has none. */
export type ChainedEntry = Entry & { sumBefore?: string | undefined };

/** A tag ends with this much of that checksum. */
const TAGGED_SUM_BYTES = 7;

export function* chained(entries: Iterable<ChainedEntry>): Generator<ChainedEntry, undefined> {
  let sumBefore: string | undefined;
  for (const entry of entries) {
    entry.sumBefore = sumBefore;
    sumBefore = entry.sum ?? sumBefore;
    yield entry;
  }
}

/** GNU's format stores no attributes. An SELinux label is no loss, since the system gives every file one. */
export function canStore(format: Plan['format'], { xattrs }: TreeEntry): boolean {
  return format === 'pax' || [...(xattrs?.keys() ?? [])].every((key) => key === SELINUX_LABEL);
}

export class HeaderCheck {
  private readonly members = new MemberMaker({}, new Reporter('verify', '', {}));
  private readonly summer = new MemberSummer(() => undefined);
  private readonly formats: Plan['format'][];

  /** The catalog does not record an archive's tar format, so the plan's is tried first, and then the other. */
  constructor(likely: Plan['format']) {
    this.formats = likely === 'pax' ? ['pax', 'gnu'] : ['gnu', 'pax'];
  }

  /** Whether the object would be stored as it was, but for its time. `dataSum` is the XXH64 of its member's data. */
  matchesFile(now: TreeEntry, stored: ChainedEntry & PlacedEntry, dataSum: bigint): boolean {
    // An archive's first member may have an extended header that it does not need.
    const extensions = stored.sumBefore === undefined ? [false, true] : [false];
    return this.formats.some((format) => {
      if (!canStore(format, now)) return false;
      const member = this.members.memberFor(now);
      member.name = stored.name;
      member.mtime = BigInt(stored.mtime ?? 0);
      return extensions.some((isExtended) => {
        const headers = ignoring(['ERR_FORMAT'], () => encodeHeader(member, format, isExtended));
        return headers !== undefined && this.sumOf(headers, stored, dataSum) === stored.sum;
      });
    });
  }

  /** A folder's header has its listing too, but the index has its metadata. */
  matchesFolder(now: TreeEntry, { facts, flags }: Entry): boolean {
    const format = facts?.xattrs ? 'pax' : 'gnu';
    const current = folderMetadataOf(this.members.memberFor(now), format);
    const [before, after] = [facts, current].map((of) =>
      JSON.stringify([of?.mode, of?.uid, of?.gid, of?.xattrs?.toSorted()]),
    );
    return before === after && flags === now.flags && canStore(format, now);
  }

  private sumOf(headers: Buffer[], { offset, sumBefore = '' }: ChainedEntry & PlacedEntry, dataSum: bigint): string {
    const blocks = Buffer.concat(headers);
    const first = blocks.subarray(0, BLOCK);
    this.summer.tag(first, offset);
    first.write(sumBefore, BLOCK - TAGGED_SUM_BYTES, 'hex');
    writeChecksum(first);
    return hexOfXxh64(xxhash().xxh64(blocks, dataSum));
  }
}
