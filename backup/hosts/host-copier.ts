// The second pass over another host's folder: asks GNU tar for the wanted names, and copies them into our own archive.
// Only what was asked for is taken, in that order, and each header is made anew.
import { dirname } from 'node:path';
import { ACCESS_ACL } from '../../archive/attributes/choice.js';
import { storeWithoutAcl } from '../../archive/attributes/narrowing.js';
import { withoutTrailingSlashes } from '../../archive/patterns.js';
import type { Reporter } from '../../archive/reporter.js';
import { childOf } from '../../archive/system/paths.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { dataSize, type ArchiveFormat, type Member } from '../../archive/tar/member.js';
import { decodePaxTime } from '../../archive/tar/pax.js';
import { TarReader } from '../../archive/tar/reader.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { hasCode, ignoring, reasonOf } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { refusal, success, type Refusal, type Result } from '../../shared/system/result.js';
import { decodeName, encodeName, isInside } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import type { IndexBuilder, Note } from '../catalog/index-builder.js';
import type { HostFolder } from '../names/host-names.js';
import { KIND } from '../records/entries.js';
import type { FolderMetadata } from '../records/run.js';
import { HostCommand, hostFailure, type HostOptions } from './host-command.js';
import { newScratchName, snapshotStatements, takeSnapshot } from './host-snapshot.js';
import type { HostTree, WantedName } from './host-tree.js';
import { checkStillMounted, MAX_MOUNT_LIST_BYTES, PRINT_MOUNTS } from './host-paths.js';
import {
  lastErrorsOf,
  meansChange,
  meansPadding,
  meansSocket,
  parseTarMessages,
  type TarMessages,
} from './tar-messages.js';

const STORABLE_TYPES = ['file', 'directory', 'symlink', 'hardlink', 'character-device', 'block-device', 'fifo'];
const REQUEST_CHARACTERS = 64 * KIB;
const CHANGED_KIND = 'file changed into another kind while the host was read';
const CHANGED_LINK = 'file changed between two of its names, so it is not stored';
const IN_REPLACED_FOLDER = 'file changed: its folder was replaced while the host was read, so it is not stored';
const REPLACED_FOLDER = 'file changed: this folder was replaced while the host was read, so it is stored as private';
const PRIVATE_FOLDER: FolderMetadata = { mode: 0o700, uid: 0, gid: 0, user: '', group: '', unlisted: true };

function changeTimeOf({ records }: TarReader): bigint | undefined {
  const text = records.find(([key]) => key === 'ctime')?.[1];
  return text && ignoring(['ERR_DAMAGED'], () => decodePaxTime(text));
}

function tryEncodeHeader(member: Member, writer: TarWriter): Result<Buffer[]> {
  try {
    return success(writer.headerFor(member));
  } catch (error) {
    return refusal(`not stored: ${reasonOf(error)}`);
  }
}

function* requestFor(tree: HostTree): Generator<Buffer> {
  let pending = '';
  for (const { path } of tree.wanted()) {
    pending += `${path}\0`;
    if (pending.length < REQUEST_CHARACTERS) continue;
    yield encodeName(pending);
    pending = '';
  }
  yield encodeName(pending);
}

/**
 * Returns the paths that no longer lead to the folder that was scanned. The host's tar goes by path, so if a folder is
 * swapped between the two passes, it sends other files under the same names.
 */
async function movedFolders(
  host: HostFolder,
  paths: string[],
  tree: HostTree,
  options: HostOptions,
): Promise<Set<string>> {
  const request = {
    statements: snapshotStatements(newScratchName(), { words: '--no-recursion --null -T -' }),
    data: paths.map((path) => encodeName(`${path}\0`)),
  };
  const { snapshot } = await HostCommand.run(host, request, options, (command) => takeSnapshot(command, host.path));
  const now = new Map(snapshot.folders.map((record) => [record.name, record]));
  const hasMoved = (path: string): boolean => {
    const before = tree.recordOf(path);
    const after = now.get(path);
    return before !== undefined && (before.inode !== after?.inode || before.device !== after.device);
  };
  return new Set(paths.filter(hasMoved));
}

export class HostCopier {
  /** Index notes for problems that became known only after their members were stored. */
  readonly lateNotes = new Map<string, Note>();
  private readonly reporter: Reporter;
  private readonly index: IndexBuilder;
  private readonly storedFolders = new Set<string>();
  /** The wanted names that the host skipped, or that were refused. */
  private readonly missing = new Set<string>();
  /** The ctime of each stored file that may have other names. Tar takes any file with its number for one of them. */
  private readonly linkable = new Map<string, bigint | undefined>();
  /** The folders from which files were stored, or that have changed since the scan. */
  private readonly toCheck = new Set<string>();
  /** What has gone wrong with each path, apart from tar's own messages. */
  private readonly problems: Map<string, string>;

  constructor(
    private readonly folder: HostFolder,
    private readonly tree: HostTree,
    { reporter, index }: { reporter: Reporter; index: IndexBuilder },
    private readonly format: ArchiveFormat,
  ) {
    this.reporter = reporter;
    this.index = index;
    this.problems = new Map(tree.unlistable);
  }

  /** Throws `ERR_HOST` if the folder as a whole did not arrive. Problems with single files are reported. */
  async copy(writer: TarWriter, options: HostOptions): Promise<void> {
    // For a format without ACLs, the ACL is still needed to narrow the mode.
    const attributes = `--xattrs --xattrs-include='${this.format === 'pax' ? '*' : ACCESS_ACL}'`;
    const tar = `tar -cPf - -b 128 --format=posix --sparse ${attributes} --no-recursion --no-unquote --null -T -`;
    const request = { statements: [tar, 'status=$?', PRINT_MOUNTS, 'exit $status'], data: requestFor(this.tree) };
    const messages = await HostCommand.run(this.folder, request, options, async (command) => {
      const input = new ByteInput(command);
      const isWhole = await this.copyMembers(input, writer);
      const behind = isWhole ? await input.peek(MAX_MOUNT_LIST_BYTES) : undefined;
      await command.readAll(MAX_MOUNT_LIST_BYTES, 'what the host sends behind its archive');
      const { status, stderr } = await command.ending();
      const messages = parseTarMessages(stderr, this.folder.path);
      // Without tar's messages, nothing would say which files are inexact.
      const isExplained = status === 0 || (status <= EXIT_FAILED && messages.byPath.size > 0);
      if (behind && isExplained && this.storedFolders.has(this.folder.path)) {
        checkStillMounted(this.tree.rules.mounts, decodeName(behind.subarray(behind.lastIndexOf(0) + 1)));
        return messages;
      }
      const message = messages.byPath.get(this.folder.path) ?? lastErrorsOf(messages, status);
      throw hostFailure(`its archive did not arrive whole (${message}); look at the host`);
    });
    await this.discardSwapped(options);
    this.reportProblems(messages);
  }

  /** Marks all that lies in a swapped folder as missed. It may have been swapped before its files were read. */
  private async discardSwapped(options: HostOptions): Promise<void> {
    const { folder, tree } = this;
    const moved = await movedFolders(folder, [...this.toCheck.add(folder.path)], tree, options);
    if (moved.has(folder.path)) throw hostFailure('it was replaced while the host was read; make the backup again');
    let movedTop: string | undefined;
    for (const { path } of moved.size > 0 ? tree.wanted() : []) {
      if (movedTop === undefined || !isInside(path, movedTop)) movedTop = moved.has(path) ? path : undefined;
      if (movedTop === undefined || this.missing.has(path)) continue;
      const isFolder = this.storedFolders.has(path);
      this.problems.set(path, isFolder ? REPLACED_FOLDER : IN_REPLACED_FOLDER);
      this.lateNotes.set(this.storedName(path), isFolder ? { facts: PRIVATE_FOLDER } : { standing: KIND.missed });
    }
  }

  private storedName(path: string): string {
    return this.tree.storedName(path);
  }

  /** Returns false if the archive is cut short. */
  private async copyMembers(input: ByteInput, writer: TarWriter): Promise<boolean> {
    const onDamage = (reason: string): never => {
      throw hostFailure(`the host has sent a damaged archive (${reason.replace(/; [^;]*$/, '')})`);
    };
    const reader = new TarReader(input, { onDamage });
    const wanted = this.tree.wanted();
    try {
      for (let member = await reader.next(); member; member = await reader.next()) {
        const path = withoutTrailingSlashes(member.name);
        const asked = this.passUpTo(path, wanted);
        if (!asked) throw hostFailure(`the host has sent ${path.slice(0, KIB)}, which was not asked for`);
        await this.copyMember(member, asked, reader, writer);
      }
      this.passUpTo(undefined, wanted);
      return true;
    } catch (error) {
      if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR')) throw error;
      return false;
    }
  }

  private passUpTo(path: string | undefined, wanted: Iterator<WantedName, undefined>): WantedName | undefined {
    for (let asked = wanted.next().value; asked; asked = wanted.next().value) {
      if (asked.path === path) return asked;
      this.missing.add(asked.path);
    }
    return undefined;
  }

  /** Nothing that lies behind a link is stored, so a restore cannot be led through one. */
  private refusalToStore(
    { type, linkTarget = '' }: Member,
    path: string,
    ctime: bigint | undefined,
  ): Refusal | undefined {
    if (!STORABLE_TYPES.includes(type)) return refusal('the host has sent it in a form that is not known');
    if (path !== this.folder.path && !this.storedFolders.has(dirname(path))) return refusal(CHANGED_KIND);
    const isLinkToStored = this.linkable.has(linkTarget) && this.linkable.get(linkTarget) === ctime;
    return type === 'hardlink' && !isLinkToStored ? refusal(CHANGED_LINK) : undefined;
  }

  private ownMember(sent: Member, { path, listing }: WantedName): Member {
    const { type, mode, uid, gid, user, group, mtime, device, linkTarget } = sent;
    const name = this.storedName(path);
    const member: Member = { name, type, size: 0, mode, uid, gid, user, group, mtime, device };
    const acl = sent.xattrs?.get(ACCESS_ACL);
    if (this.format === 'pax') member.xattrs = sent.xattrs;
    else if (acl) storeWithoutAcl(member, acl, this.reporter);
    if (type === 'directory') return { ...member, name: childOf(name, ''), listing };
    if (type === 'file') return { ...member, size: sent.size, extents: sent.extents };
    if (type === 'hardlink') return { ...member, linkTarget: this.storedName(linkTarget ?? '') };
    return type === 'symlink' ? { ...member, linkTarget } : member;
  }

  private async copyMember(sent: Member, asked: WantedName, reader: TarReader, writer: TarWriter): Promise<void> {
    const { path } = asked;
    const member = this.ownMember(sent, asked);
    const ctime = changeTimeOf(reader);
    const header = this.refusalToStore(sent, path, ctime) ?? tryEncodeHeader(member, writer);
    if (!header.ok) {
      this.problems.set(path, header.reason);
      this.missing.add(path);
      return;
    }
    if (dataSize(member) !== reader.data.left) throw hostFailure(`the host has sent ${path} with a wrong size`);
    if (member.type !== 'directory') this.noteFile(path, member, ctime);
    else if (this.tree.mayHaveMoved(path, member.mtime, ctime)) this.toCheck.add(path);
    this.reporter.countMember(member);
    await writer.writeHeader(member, header.value);
    while (reader.data.left > 0) await writer.write([await reader.data.read()]);
    writer.padBlock();
    const isFolder = member.type === 'directory';
    if (isFolder !== asked.isFolder) this.problems.set(path, CHANGED_KIND);
    if (isFolder) this.storedFolders.add(path);
  }

  private noteFile(path: string, { name, type, size, mtime }: Member, ctime: bigint | undefined): void {
    const scanned = this.tree.scan.files.get(path);
    const isAsScanned =
      scanned !== undefined &&
      scanned.ctime === ctime &&
      scanned.mtime === mtime &&
      (type !== 'file' || scanned.size === size);
    if (type !== 'hardlink' && (!isAsScanned || scanned.linkKey)) this.linkable.set(path, ctime);
    if (isAsScanned && scanned.linkKey) this.index.note(name, { linkKey: scanned.linkKey });
    this.toCheck.add(dirname(path));
    if (!isAsScanned && scanned) this.index.note(name, { replaced: true });
  }

  /** Runs at the end, since tar's message about a file may arrive long after the file. */
  private reportProblems({ byPath, others }: TarMessages): void {
    for (const line of others.slice(0, 10)) this.reporter.noticeOnce(`${this.folder.host}: ${line}`);
    for (const { path } of this.tree.wanted()) {
      const isStored = !this.missing.has(path);
      const message =
        this.problems.get(path) ?? byPath.get(path) ?? (isStored ? undefined : 'the host did not send it');
      if (message === undefined) continue;
      const name = this.storedName(path);
      if (meansSocket(message)) {
        this.lateNotes.set(name, { standing: KIND.socket });
        continue;
      }
      if (meansChange(message)) this.reporter.reportProblem(name, 'ERR_CHANGED', message, 'inexact');
      else this.reporter.reportProblem(name, 'EIO', message);
      const padding: Note = meansPadding(byPath.get(path)) ? { padded: true } : {};
      if (isStored) this.lateNotes.set(name, { ...this.lateNotes.get(name), flawed: true, ...padding });
    }
  }
}
