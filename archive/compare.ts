import { closeSync, constants } from 'node:fs';
import { nameOfTarget, type Target } from '../client/open-address.js';
import { hasCode } from '../shared/system/errors.js';
import { identityOf } from '../shared/system/file-identity.js';
import { ACCESS_ACL, takesAttribute, type AttributeOptions } from './attributes/choice.js';
import { aclOfFile, hasAcl, modeWithoutAcl, modeWithoutStoredAcl } from './attributes/narrowing.js';
import { wholeObjectOf } from './extract.js';
import { Reporter, type Progress } from './reporter.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { codesByName } from './renaming/listings.js';
import { ContentComparer } from './restoring/content-comparer.js';
import { Destination, type DestinationOptions } from './restoring/destination.js';
import { MetadataSetter } from './restoring/metadata.js';
import { PerFolder } from './restoring/per-folder.js';
import { openKeepingAtime } from './system/access-times.js';
import { splitDevice } from './system/file-calls.js';
import { childOf, linkTargetOf, typeOf, type FileStats } from './system/paths.js';
import { withPlainTree, type PinnedTree } from './system/pinned-tree.js';
import { shortPath } from './system/location.js';
import { quickCalls } from './system/quick-calls.js';
import { isVolumeHeader, toPrecisionOf, type Member } from './tar/member.js';
import type { TarReader } from './tar/reader.js';

export interface CompareOptions extends ReadOptions, DestinationOptions, AttributeOptions {
  numericOwner?: boolean;
  dereference?: boolean;
  /** Leaves the files' access times as they are. */
  atimePreserve?: boolean;
}

class Comparer {
  private readonly destination: Destination;
  private readonly metadata: MetadataSetter;
  private readonly content: ContentComparer;

  constructor(
    private readonly tree: PinnedTree,
    private readonly options: CompareOptions,
    private readonly reporter: Reporter,
  ) {
    this.destination = new Destination(options, reporter);
    this.metadata = new MetadataSetter(options, reporter);
    this.content = new ContentComparer(reporter);
  }

  async compare(member: Member, reader: TarReader): Promise<void> {
    const { reporter } = this;
    const differs = (how: string): void => reporter.reportProblem(member.name, 'ERR_DIFFERS', how, 'inexact');
    const file = reporter.tryGet(member.name, 'cannot compare', () => {
      const path = this.destination.pathFor(member.name);
      if (path === undefined) return undefined;
      reporter.countMember(member);
      const stats = this.statOf(path);
      for (const how of stats ? this.differences(member, path, stats) : ['it does not exist']) differs(how);
      const comparable =
        member.type === 'file' && stats && typeOf(stats) === 'file' && stats.size === BigInt(member.size);
      return comparable ? { fd: this.open(member.name, path), stats } : undefined;
    });
    if (!file) return;
    const how = await this.contentDifference(member, reader, file).finally(() => closeSync(file.fd));
    if (how) differs(how);
  }

  private async contentDifference(
    member: Member,
    reader: TarReader,
    { fd, stats }: { fd: number; stats: FileStats },
  ): Promise<string | undefined> {
    if (!(await this.content.isSame(member, reader, fd))) return 'the contents differ';
    // Reading does not notice a change behind it, an added end, or the loss of a hole at the end.
    const isUnchanged = this.reporter.tryGet(member.name, 'cannot check', () => quickCalls().isUnchanged(fd, stats));
    return isUnchanged === false ? 'the file changed while it was compared' : undefined;
  }

  private open(name: string, path: string): number {
    const open = (flag: number): number =>
      quickCalls().open(this.tree.at(path), constants.O_RDONLY | constants.O_NONBLOCK | flag, 0);
    return this.options.atimePreserve ? openKeepingAtime(name, this.reporter, open) : open(0);
  }

  private statOf(path: string): FileStats | undefined {
    try {
      return quickCalls().stat(this.tree.at(path), this.options.dereference ?? false);
    } catch (error) {
      if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
      throw error;
    }
  }

  private *differences(member: Member, path: string, stats: FileStats): Generator<string, void, void> {
    const { type, linkTarget = '' } = member;
    if (type === 'hardlink') {
      const original = this.statOf(this.destination.pathFor(linkTarget, 'hardlink') ?? '');
      if (!original || identityOf(original) !== identityOf(stats)) yield `it is not linked to ${linkTarget}`;
      return;
    }
    if (type !== typeOf(stats)) return yield 'the file type differs';
    if (type === 'symlink') {
      if (linkTargetOf(shortPath(this.tree.at(path))) !== this.destination.names.nameFor(linkTarget, 'symlink')) {
        yield 'the link target differs';
      }
      return;
    }
    if (!this.matchesMode(member, path, stats)) yield 'the mode differs';
    if (member.device && JSON.stringify(splitDevice(stats.rdev)) !== JSON.stringify(member.device)) {
      yield 'the device number differs';
    }
    if (type === 'file') yield* this.fileDifferences(member, stats);
    if (member.listing && !this.matchesListing(member, path)) yield 'the list of its files differs';
  }

  /** A mode that was narrowed because its ACL was not stored or not restored does not count as a difference. */
  private matchesMode(member: Member, path: string, stats: FileStats): boolean {
    const { options } = this;
    const mode = Number(stats.mode) & 0o7777;
    if (mode === member.mode) return true;
    if (hasAcl(member)) return !takesAttribute(ACCESS_ACL, options) && mode === modeWithoutStoredAcl(member);
    const file = { type: member.type, mode, uid: Number(stats.uid), gid: Number(stats.gid) };
    const acl = aclOfFile(file, shortPath(this.tree.at(path)), options);
    return acl !== undefined && modeWithoutAcl(file, acl) === member.mode;
  }

  private matchesListing({ name, listing = [] }: Member, folder: string): boolean {
    const listed = codesByName(this.destination.names.listingFor(name, listing));
    const present = this.tree.namesIn(childOf(folder, '.'));
    return present.length === listed.size && present.every((child) => listed.has(child));
  }

  private *fileDifferences(member: Member, stats: FileStats): Generator<string, void, void> {
    const [uid, gid] = this.metadata.ownerOf(member);
    if (Number(stats.uid) !== uid) yield 'the uid differs';
    if (Number(stats.gid) !== gid) yield 'the gid differs';
    if (toPrecisionOf(member.mtime, stats.mtimeNs) !== member.mtime) yield 'the time differs';
    if (stats.size !== BigInt(member.size)) yield 'the size differs';
  }
}

/** Compares members with the files in `cwd`. Each difference is a problem with the code `ERR_DIFFERS`. */
export async function compareArchive(target: Target, options: CompareOptions = {}): Promise<Progress> {
  const reporter = new Reporter('compare', nameOfTarget(target), options);
  const compareAll = async (tree: PinnedTree): Promise<void> => {
    const comparers = new PerFolder(options, (cwd) => new Comparer(tree, { ...options, cwd }, reporter));
    const archive = await OpenArchive.open(target, options, reporter);
    await archive.during(async () => {
      for await (const { member, chosen } of archive.entries({ mayStopEarly: true })) {
        if (chosen || isVolumeHeader(member)) archive.announce(member);
        const object = chosen && wholeObjectOf(member, archive.reader, reporter);
        if (object) await comparers.workerFor(chosen).compare(object, archive.reader);
      }
    });
  };
  return reporter.run(() => withPlainTree(compareAll));
}
