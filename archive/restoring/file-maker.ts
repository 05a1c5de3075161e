// Makes regular files. Never writes into an old file that may have other names elsewhere.
import { constants, ftruncateSync } from 'node:fs';
import { attempt, orUndefinedOn } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Reporter } from '../reporter.js';
import { parentOf, unusedNameBeside } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { nodePath, shortPath } from '../system/location.js';
import { closeOnThread, openOnThread } from '../system/thread-calls.js';
import { quickCalls } from '../system/quick-calls.js';
import { SlowCalls } from '../system/slow-calls.js';
import { reserveDescriptors, releaseDescriptors } from '../system/spare-descriptors.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import type { Destination } from './destination.js';
import { eachChunk } from './file-content.js';
import type { Failure, MetadataSetter } from './metadata.js';
import type { OldFileOptions, OldFiles } from './old-files.js';
import type { Placer } from './placer.js';
import { WriteBehind } from './write-behind.js';

/** Reads the rest of a member, and returns whether it is intact. Reports a problem if not. */
export type MemberCheck = () => Promise<boolean>;

export interface FileHooks {
  /** The file takes its name only after passing this check. */
  check?: MemberCheck | undefined;
  /** Lets threads finish the file later. Called if the file then fails to get its name. */
  onFailed?: (() => void) | undefined;
}

interface FileTools {
  destination: Destination;
  metadata: MetadataSetter;
  oldFiles: OldFiles;
  placer: Placer;
  onCreated: ((member: Member, fd: number) => void) | undefined;
}

/** A file that is open at `at`, and is to be named `path`. */
interface NewFile {
  member: Member;
  fd: number;
  at: string;
  path: string;
}

const NEW_FILE = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
const PRIVATE = 0o600;
/** Larger files are not written behind, since the old file takes up disk space until its draft is renamed. */
const LARGEST_BEHIND = 4 * MIB;

export class FileMaker {
  readonly behind: WriteBehind;
  private readonly calls = quickCalls();
  private readonly slowCalls = new SlowCalls();
  private readonly tree: PinnedTree;
  /** Writing behind is off if the outcome depends on the old file. */
  private readonly mayWriteBehind: boolean;
  private wasNameTaken = false;

  constructor(
    private readonly tools: FileTools,
    private readonly options: OldFileOptions,
    private readonly reporter: Reporter,
  ) {
    this.tree = tools.destination.tree;
    this.behind = new WriteBehind(reporter);
    this.mayWriteBehind = !tools.oldFiles.mayStay && !options.overwrite && !options.backup;
  }

  /** Whether the member may be begun while earlier files are unfinished. */
  mayFollow({ type, name }: Member, { onFailed }: FileHooks): boolean {
    const path = type === 'file' && onFailed ? attempt(() => this.tools.destination.pathFor(name)) : undefined;
    return path !== undefined && parentOf(path) === this.behind.folder;
  }

  /** Returns whether the file has its name, or is being finished. */
  async make(member: Member, path: string, reader: TarReader, { check, onFailed }: FileHooks): Promise<boolean> {
    const buffered = member.extents ? undefined : reader.data.takeBuffered();
    // A draft costs a rename, and a file that is fully buffered and has no checksum is whole after one write.
    const needsDraft = !buffered || check !== undefined;
    const file = this.behind.isIdle
      ? this.reporter.tryGet(member.name, 'not restored', () => this.begin(member, path, needsDraft))
      : await this.beginBehind(member, path, needsDraft);
    if (!file) return false;
    let isRight = false;
    try {
      this.tools.onCreated?.(member, file.fd);
      const isWhole = buffered ? this.write(file, buffered, 0) : await this.writeChunks(file, reader);
      isRight = isWhole && (check === undefined || (await check()));
    } finally {
      if (!isRight) {
        this.close(file);
        this.conclude(file, false);
      }
    }
    return isRight && this.finish(file, onFailed);
  }

  private begin(member: Member, path: string, needsDraft: boolean): NewFile | undefined {
    const { oldFiles, placer } = this.tools;
    if (!oldFiles.mayUseName(member, path, this.tree)) return undefined;
    const create = (at: string): number => this.calls.open(this.tree.at(at), NEW_FILE, PRIVATE);
    const { at, made: fd } = needsDraft ? placer.beginDraft(path, create) : placer.begin(path, create);
    if (!needsDraft) this.wasNameTaken = at !== path;
    return { member, fd, at, path };
  }

  /** The kernel makes a folder's files one at a time, but meanwhile the threads must be given their next calls. */
  private async beginBehind(member: Member, path: string, needsDraft: boolean): Promise<NewFile | undefined> {
    const create = async (at: string): Promise<NewFile> => {
      return { member, fd: await openOnThread(nodePath(this.tree.at(at)), NEW_FILE, PRIVATE), at, path };
    };
    // An earlier draft may be for the same name. Among old files, this one would be a draft too, and need not wait.
    if (!needsDraft && !this.wasNameTaken && this.behind.hasDrafts) await this.behind.settle();
    try {
      if (needsDraft || this.behind.hasDrafts) return await create(unusedNameBeside(path));
      const file = await create(path).catch(orUndefinedOn('EEXIST'));
      this.wasNameTaken = file === undefined;
      return file ?? (await create(unusedNameBeside(path)));
    } catch (error) {
      this.reporter.reportError(member.name, 'not restored', error);
      return undefined;
    }
  }

  private finish(file: NewFile, onFailed: FileHooks['onFailed']): Promise<boolean> | boolean {
    this.slowCalls.countFile();
    if (onFailed && this.isForThreads(file) && reserveDescriptors(1)) return this.finishBehind(file, onFailed);
    const start = performance.now();
    let isClosed;
    try {
      if (!this.options.overwrite) this.tools.metadata.apply(file.member, file.at, file.fd);
    } finally {
      isClosed = this.close(file);
    }
    this.slowCalls.note(start);
    return this.behind.isIdle
      ? this.conclude(file, isClosed)
      : this.behind.settle().then(() => this.conclude(file, isClosed));
  }

  /** Through a link or `..`, a file's own name could be part of the path to its folder. */
  private isForThreads({ member, path }: NewFile): boolean {
    if (!this.slowCalls.areSlow || !this.mayWriteBehind) return false;
    return member.size <= LARGEST_BEHIND && !this.tree.hasFollowedLink && !path.includes('/../');
  }

  private async finishBehind(file: NewFile, onFailed: () => void): Promise<boolean> {
    const { member, fd, at, path } = file;
    const failures: Failure[] = [];
    let isClosed = true;
    const work = this.tools.metadata
      .applyOnThreads(member, at, fd, failures)
      .finally(() => closeOnThread(fd))
      .catch((error: unknown) => {
        isClosed = false;
        failures.push({ what: 'cannot write', error });
      })
      .then(() => releaseDescriptors(1));
    const conclude = (): void => {
      for (const { what, error } of failures) this.reporter.reportError(member.name, what, error);
      if (!this.conclude(file, isClosed)) onFailed();
    };
    await this.behind.add(parentOf(path), { work, isDraft: at !== path, conclude });
    return true;
  }

  private close({ member, fd }: NewFile): boolean {
    return this.reporter.tryRun(member.name, 'cannot write', () => this.calls.close(fd));
  }

  /** Renames a closed file into place if it is intact, and removes it otherwise. */
  private conclude(file: NewFile, isRight: boolean): boolean {
    const { name } = file.member;
    if (isRight) return this.reporter.tryRun(name, 'not restored', () => this.place(file));
    this.reporter.tryGet(name, 'cannot remove what was written of it', () => this.tree.unlink(file.at));
    return false;
  }

  private place({ member, at, path }: NewFile): void {
    const { placer, metadata } = this.tools;
    const { overwrite } = this.options;
    // A copy would fill the holes.
    const isOverwritten = overwrite && !member.extents && placer.overwrite(at, path);
    if (!isOverwritten) placer.commitFile(at, path);
    if (overwrite) metadata.apply(member, path, shortPath(this.tree.at(path)));
  }

  private async writeChunks(file: NewFile, reader: TarReader): Promise<boolean> {
    const { member, fd } = file;
    const isWhole = await eachChunk(reader, member, (bytes, position) => this.write(file, bytes, position));
    if (!isWhole || !member.extents) return isWhole;
    // No chunk covers a hole at the end, so the length must be set.
    return this.reporter.tryRun(member.name, 'cannot write', () => ftruncateSync(fd, member.size));
  }

  private write({ member, fd }: NewFile, bytes: Buffer, position: number): boolean {
    return this.reporter.tryRun(member.name, 'cannot write', () => {
      let done = 0;
      while (done < bytes.length) {
        const rest = done === 0 ? bytes : bytes.subarray(done);
        done += this.calls.write(fd, rest, position + done);
      }
    });
  }
}
