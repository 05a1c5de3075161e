import type { Writable } from 'node:stream';
import { nameOfTarget, type Target } from '../client/open-address.js';
import { writeTo } from '../shared/link/stream-waits.js';
import { usageError } from '../shared/system/errors.js';
import { Job, type Progress } from './job.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import type { BackupChecks } from './restoring/backup-checks.js';
import { Extractor, type ExtractorOptions } from './restoring/extractor.js';
import { eachByte } from './restoring/file-content.js';
import { BLOCK, hasGoodChecksum, typeFlagOf } from './tar/block.js';
import type { Member } from './tar/member.js';
import type { PaxRecords } from './tar/pax.js';
import { FLAG } from './tar/type-flags.js';

const LABEL_FLAGS: readonly string[] = [FLAG.label, FLAG.paxGlobal];

export interface ExtractOptions extends ReadOptions, ExtractorOptions {
  /** Writes the files' content here, one after another, and makes no file. The stream stays open. */
  output?: Writable;
}

/** Whether the member stands for a whole file system object. If it cannot be used, the job is told. */
export function isWholeObject({ name, type, size, continuedAt }: Member, job: Job): boolean {
  if (type === 'continuation' && size > 0 && continuedAt !== 0) {
    job.problem(name, 'ERR_CONTINUED', 'it starts on an earlier volume; start there, with -M');
  }
  if (type === 'unknown') {
    job.problem(name, 'ERR_FORMAT', 'it is of a type that Tapewire does not know; use the tar that wrote it');
  }
  return type !== 'continuation' && type !== 'unknown' && type !== 'label';
}

function reportUnrestorable(member: Member, records: PaxRecords, job: Job): void {
  // Three entries are only the mode again.
  const hasAcl = records.some(
    ([key, value]) =>
      key.startsWith('SCHILY.acl.') &&
      (key.endsWith('default') ? value.length > 0 : /mask|:[^:,\n]+:/.test(String(value))),
  );
  if (hasAcl && ![...(member.xattrs?.keys() ?? [])].some((key) => key.startsWith('system.posix_acl'))) {
    job.problem(member.name, 'ERR_FORMAT', 'its ACL is not restored; use GNU tar with --acls');
  }
  if (records.some(([key, value]) => key === 'SCHILY.fflags' && value.length > 0)) {
    job.problem(member.name, 'ERR_FORMAT', 'its file flags are not restored; use bsdtar');
  }
}

/** The link would be made to whatever file of that name is on the disk. */
function lacksItsData({ name, type, linkTarget = '' }: Member, archive: OpenArchive, job: Job): boolean {
  if (type !== 'hardlink' || archive.choosesName(linkTarget)) return false;
  job.problem(
    name,
    'ERR_NOT_FOUND',
    `it is a hard link, and its data is stored as ${linkTarget}; extract that with it`,
  );
  return true;
}

/** A backup starts with a label, unless that is damaged. Other archives are spared loading the checks. */
async function checksIfLabelled(archive: OpenArchive, job: Job): Promise<BackupChecks | undefined> {
  const first = await archive.input.peek(BLOCK);
  if (hasGoodChecksum(first) && !LABEL_FLAGS.includes(typeFlagOf(first))) return undefined;
  const { BackupChecks } = await import('./restoring/backup-checks.js');
  return new BackupChecks(archive, job);
}

/** Hands the members to an extractor, which the caller finishes, or writes their content to a stream. */
export async function extractMembers(
  target: Target,
  options: ExtractOptions,
  job: Job,
  into: Extractor | Writable,
  isWanted: (member: Member) => boolean = () => true,
): Promise<void> {
  const archive = await OpenArchive.open(target, options, job);
  const work = async (): Promise<void> => {
    const checks = await checksIfLabelled(archive, job);
    for await (const { member, chosen } of archive.entries()) {
      const check = checks?.meet(member);
      if (!chosen || !isWanted(member) || !isWholeObject(member, job) || lacksItsData(member, archive, job)) continue;
      if (into instanceof Extractor) {
        if (archive.reader.records.length > 0) reportUnrestorable(member, archive.reader.records, job);
        await into.extract(member, archive.reader, check);
      } else {
        job.member(member);
        const print = (bytes: Buffer): Promise<boolean> => writeTo(into, bytes, options.signal).then(() => true);
        if (member.type === 'file') await eachByte(archive.reader, member, print);
        await check?.();
      }
    }
  };
  await archive.during(work);
}

/** Restores into `cwd`, and never outside it. Resolves only when every member is restored and synced to the disk. */
export async function extractArchive(target: Target, options: ExtractOptions = {}): Promise<Progress> {
  const job = new Job('extract', nameOfTarget(target), options);
  return job.run(async () => {
    if (options.incremental && options.keepOldFiles) {
      throw usageError('an incremental restore deletes and replaces files; leave out -k');
    }
    if (options.output) return extractMembers(target, options, job, options.output);
    const extractor = new Extractor(options, job);
    await extractMembers(target, options, job, extractor).finally(() => extractor.finish());
  });
}
