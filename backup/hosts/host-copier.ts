// The second pass over another host's folder: asks GNU tar for the wanted names, and copies them into our own archive.
// Only what was asked for is taken, in that order, and each header is made anew.
import { dirname } from 'node:path';
import { ACCESS_ACL } from '../../archive/attributes/choice.js';
import { storeWithoutAcl } from '../../archive/attributes/narrowing.js';
import type { Job } from '../../archive/job.js';
import { withoutTrailingSlashes } from '../../archive/patterns.js';
import { childOf } from '../../archive/system/folders.js';
import { ByteInput } from '../../archive/tar/bytes.js';
import { dataSize, type ArchiveFormat, type Member } from '../../archive/tar/member.js';
import { decodePaxTime } from '../../archive/tar/pax.js';
import { TarReader } from '../../archive/tar/reader.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { hasCode, ignoring, reasonOf } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { encodeName } from '../../shared/text/names.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { compareNames, entryName } from '../catalog/entries.js';
import { HostCommand, hostFailure, type HostOptions } from './host-command.js';
import { nameOfFolder, type HostFolder } from './host-names.js';
import type { HostTree, Stored, WantedName } from './host-tree.js';
import { lastWordsOf, meansChange, meansPadding, parseTarMessages, type TarMessages } from './tar-messages.js';

const STORABLE_TYPES = ['file', 'directory', 'symlink', 'hardlink', 'character-device', 'block-device', 'fifo'];
const REQUEST_CHARACTERS = 64 * KIB;
const CHANGED_KIND = 'file changed into another kind while the host was read';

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

export class HostCopier implements Stored {
  /** The stored names that are not exact, and whether zeros stand in for data in each. */
  readonly flaws = new Map<string, { isPadded: boolean }>();
  /** The latest ctime of all that is stored, by the host's clock. */
  latestChange = 0n;
  private readonly storedFolders = new Set<string>();
  /** The wanted names that have been passed, and are not stored. */
  private readonly missing = new Set<string>();
  /** Each hard link's target. */
  private readonly links = new Map<string, string>();
  /** What has gone wrong with a path, in our own words. */
  private readonly remarks: Map<string, string>;

  constructor(
    private readonly folder: HostFolder,
    private readonly tree: HostTree,
    private readonly job: Job,
    private readonly format: ArchiveFormat,
  ) {
    this.remarks = new Map(tree.unlistable);
  }

  isStoredFolder(path: string): boolean {
    return this.storedFolders.has(path);
  }

  isExact(path: string): boolean {
    const target = this.links.get(path);
    if (target !== undefined) return this.isExact(target);
    return !this.missing.has(path) && !this.flaws.has(this.storedName(path));
  }

  /** Throws `ERR_HOST` if the folder as a whole has not come. The job is told of single files. */
  async copy(writer: TarWriter, options: HostOptions): Promise<void> {
    // A format that holds no ACL still has to know it, to narrow the mode.
    const attributes = `--xattrs --xattrs-include='${this.format === 'pax' ? '*' : ACCESS_ACL}'`;
    const tar = `tar -cPf - -b 128 --format=posix --sparse ${attributes} --no-recursion --no-unquote --null -T -`;
    const request = { statements: [`exec ${tar}`], data: requestFor(this.tree) };
    const messages = await HostCommand.run(this.folder, request, options, async (command) => {
      const isWhole = await this.copyMembers(command, writer);
      await command.readAll(MIB, 'what the host sends behind its archive');
      const { status, said } = await command.ending();
      const messages = parseTarMessages(said, this.folder.path);
      // Without tar's words, nothing would say which files are not exact.
      const isExplained = status === 0 || (status <= EXIT_FAILED && messages.byPath.size > 0);
      if (isWhole && isExplained && this.storedFolders.has(this.folder.path)) return messages;
      const words = messages.byPath.get(this.folder.path) ?? lastWordsOf(messages, status);
      throw hostFailure(`its archive did not arrive whole (${words}); look at the host`);
    });
    this.reportProblems(messages);
  }

  private storedName(path: string): string {
    return entryName(nameOfFolder({ host: this.folder.host, path }));
  }

  /** False if the archive is cut short. */
  private async copyMembers(command: HostCommand, writer: TarWriter): Promise<boolean> {
    const onDamage = (reason: string): never => {
      throw hostFailure(`the host has sent a damaged archive (${reason.replace(/; [^;]*$/, '')})`);
    };
    const reader = new TarReader(new ByteInput(command), { onDamage });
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

  private holdsDataFor(link: string, target: string): boolean {
    const hasBeenPassed = this.tree.wantsFile(target) && compareNames(target, link) < 0;
    return hasBeenPassed && !this.missing.has(target) && !this.links.has(target) && !this.storedFolders.has(target);
  }

  /** Why it is left out. Nothing is taken that lies behind a link, so a restore cannot be led through one. */
  private objectionTo({ type, linkTarget = '' }: Member, path: string): string | undefined {
    if (!STORABLE_TYPES.includes(type)) return 'the host has sent it in a form that is not known';
    if (path !== this.folder.path && !this.storedFolders.has(dirname(path))) return CHANGED_KIND;
    if (type === 'hardlink' && !this.holdsDataFor(path, linkTarget)) return 'it is a hard link to what was not stored';
    return undefined;
  }

  private ownMember(sent: Member, { path, listing }: WantedName): Member {
    const { type, mode, uid, gid, user, group, mtime, device, linkTarget } = sent;
    const name = this.storedName(path);
    const member: Member = { name, type, size: 0, mode, uid, gid, user, group, mtime, device };
    const acl = sent.xattrs?.get(ACCESS_ACL);
    if (this.format === 'pax') member.xattrs = sent.xattrs;
    else if (acl) storeWithoutAcl(member, acl, this.job);
    if (type === 'directory') return { ...member, name: childOf(name, ''), listing };
    if (type === 'file') return { ...member, size: sent.size, extents: sent.extents };
    if (type === 'hardlink') return { ...member, linkTarget: this.storedName(linkTarget ?? '') };
    return type === 'symlink' ? { ...member, linkTarget } : member;
  }

  private async copyMember(sent: Member, asked: WantedName, reader: TarReader, writer: TarWriter): Promise<void> {
    const { path } = asked;
    const member = this.ownMember(sent, asked);
    const header = this.headerOrRemark(path, this.objectionTo(sent, path), () => writer.headerFor(member));
    if (!header) {
      this.missing.add(path);
      return;
    }
    if (dataSize(member) !== reader.data.left) throw hostFailure(`the host has sent ${path} with a wrong size`);
    this.noteChangeTime(reader);
    this.job.member(member);
    await writer.writeHeader(member, header);
    while (reader.data.left > 0) await writer.write([await reader.data.read()]);
    writer.padBlock();
    const isFolder = member.type === 'directory';
    if (isFolder !== asked.isFolder) this.remarks.set(path, CHANGED_KIND);
    if (isFolder) this.storedFolders.add(path);
    else if (member.type === 'hardlink') this.links.set(path, sent.linkTarget ?? '');
  }

  private noteChangeTime({ records }: TarReader): void {
    const text = records.find(([key]) => key === 'ctime')?.[1];
    const time = (text && ignoring(['ERR_DAMAGED'], () => decodePaxTime(text))) ?? 0n;
    if (time > this.latestChange) this.latestChange = time;
  }

  private headerOrRemark(path: string, objection: string | undefined, encode: () => Buffer[]): Buffer[] | undefined {
    try {
      if (objection === undefined) return encode();
      this.remarks.set(path, objection);
    } catch (error) {
      this.remarks.set(path, `not stored: ${reasonOf(error)}`);
    }
    return undefined;
  }

  /** Only now, since tar's words about a file may arrive long after the file. */
  private reportProblems({ byPath, others }: TarMessages): void {
    for (const line of others.slice(0, 10)) this.job.notice(`${this.folder.host}: ${line}`);
    for (const path of this.tree.notEntered) {
      this.job.notice(
        `${this.storedName(path)} is on another file system, so what it holds is left out of this archive`,
      );
    }
    for (const { path } of this.tree.wanted()) {
      const isStored = !this.missing.has(path);
      const words = this.remarks.get(path) ?? byPath.get(path) ?? (isStored ? undefined : 'the host did not send it');
      if (words === undefined) continue;
      const name = this.storedName(path);
      if (meansChange(words)) this.job.problem(name, 'ERR_CHANGED', words, 'inexact');
      else this.job.problem(name, 'EIO', words);
      if (isStored) this.flaws.set(name, { isPadded: meansPadding(byPath.get(path)) });
    }
  }
}
