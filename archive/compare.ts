import { closeSync, constants, lstatSync, openSync, readSync, statSync, type BigIntStats } from 'node:fs';
import { nameOfTarget, type Target } from '../client/open-address.js';
import { hasCode } from '../shared/system/errors.js';
import { identityOf } from '../shared/system/file-identity.js';
import { fsPath } from '../shared/text/names.js';
import { isWholeObject } from './extract.js';
import { Job, type Progress } from './job.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { Destination, type DestinationOptions } from './restoring/destination.js';
import { eachByte } from './restoring/file-content.js';
import { MetadataSetter } from './restoring/metadata.js';
import { splitDevice } from './system/file-calls.js';
import { linkTargetOf, typeOf } from './system/folders.js';
import { toPrecisionOf, type Member } from './tar/member.js';
import type { TarReader } from './tar/reader.js';

export interface CompareOptions extends ReadOptions, DestinationOptions {
  numericOwner?: boolean;
  dereference?: boolean;
}

class Comparer {
  private readonly destination: Destination;
  private readonly metadata: MetadataSetter;
  private scratch = Buffer.alloc(0);

  constructor(
    private readonly options: CompareOptions,
    private readonly job: Job,
  ) {
    this.destination = new Destination(options, job);
    this.metadata = new MetadataSetter(options, job);
  }

  async compare(member: Member, reader: TarReader): Promise<void> {
    const { job } = this;
    const differs = (how: string): void => job.problem(member.name, 'ERR_DIFFERS', how, 'inexact');
    const fd = job.attempt(member.name, 'cannot compare', () => {
      const path = this.destination.pathFor(member.name);
      if (path === undefined) return undefined;
      job.member(member);
      const stats = this.look(path);
      for (const how of stats ? this.differences(member, path, stats) : ['it does not exist']) differs(how);
      const comparable = member.type === 'file' && stats?.isFile() && stats.size === BigInt(member.size);
      return comparable ? openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK) : undefined;
    });
    if (fd === undefined) return;
    const sameBytes = (bytes: Buffer, position: number): boolean => {
      if (this.scratch.length < bytes.length) this.scratch = Buffer.allocUnsafe(bytes.length);
      const count = job.attempt(member.name, 'cannot read', () =>
        readSync(fd, this.scratch, 0, bytes.length, position),
      );
      return bytes.equals(this.scratch.subarray(0, count ?? 0));
    };
    const isSame = await eachByte(reader, member, sameBytes).finally(() => closeSync(fd));
    if (!isSame) differs('the contents differ');
  }

  private look(path: string): BigIntStats | undefined {
    try {
      return (this.options.dereference ? statSync : lstatSync)(fsPath(path), { bigint: true });
    } catch (error) {
      if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
      throw error;
    }
  }

  private *differences(member: Member, path: string, stats: BigIntStats): Generator<string, void, void> {
    const { type, linkTarget = '' } = member;
    if (type === 'hardlink') {
      const original = this.look(this.destination.pathFor(linkTarget) ?? '');
      if (!original || identityOf(original) !== identityOf(stats)) yield `it is not linked to ${linkTarget}`;
      return;
    }
    if (type !== typeOf(stats)) return yield 'the file type differs';
    if (type === 'symlink') {
      if (linkTargetOf(path) !== linkTarget) yield 'the link target differs';
      return;
    }
    if ((Number(stats.mode) & 0o7777) !== member.mode) yield 'the mode differs';
    if (member.device && JSON.stringify(splitDevice(stats.rdev)) !== JSON.stringify(member.device)) {
      yield 'the device number differs';
    }
    if (type === 'file') yield* this.fileDifferences(member, stats);
  }

  private *fileDifferences(member: Member, stats: BigIntStats): Generator<string, void, void> {
    const [uid, gid] = this.metadata.ownerOf(member);
    if (Number(stats.uid) !== uid) yield 'the uid differs';
    if (Number(stats.gid) !== gid) yield 'the gid differs';
    if (toPrecisionOf(member.mtime, stats.mtimeNs) !== member.mtime) yield 'the time differs';
    if (stats.size !== BigInt(member.size)) yield 'the size differs';
  }
}

/** Compares members with the files in `cwd`. Each difference is a problem with the code `ERR_DIFFERS`. */
export async function compareArchive(target: Target, options: CompareOptions = {}): Promise<Progress> {
  const job = new Job('compare', nameOfTarget(target), options);
  return job.run(async () => {
    const comparer = new Comparer(options, job);
    const archive = await OpenArchive.open(target, options, job);
    await archive.during(async () => {
      for await (const { member, chosen } of archive.entries()) {
        if (chosen && isWholeObject(member, job)) await comparer.compare(member, archive.reader);
      }
    });
  });
}
