import { nameOfTarget, type Target } from '../client/open-address.js';
import { usageError } from '../shared/system/errors.js';
import { counted } from '../shared/text/counted.js';
import { ACCESS_ACL, takesAttribute } from './attributes/choice.js';
import { ListedPlaces } from './incremental/listed-places.js';
import { warnOfUnknownOptions } from './known-options.js';
import type { Choice } from './member-choice.js';
import { OpenArchive, type ReadOptions } from './open-archive.js';
import { paxRulesOf } from './pax-options/rules.js';
import { RestoredNames } from './renaming/restored-names.js';
import { Reporter, type Progress } from './reporter.js';
import type { BackupChecks } from './restoring/backup-checks.js';
import { Extractor, type ExtractorOptions } from './restoring/extractor.js';
import type { MemberCheck } from './restoring/file-maker.js';
import { checkOldFileOptions } from './restoring/old-files.js';
import { passOn, type PassOptions } from './restoring/passing-on.js';
import { PerFolder } from './restoring/per-folder.js';
import { BLOCK, hasGoodChecksum, typeFlagOf } from './tar/block.js';
import { FLAGS_RECORD } from './tar/flag-names.js';
import { isVolumeHeader, type Member } from './tar/member.js';
import type { PaxRecords } from './tar/pax.js';
import type { TarReader } from './tar/reader.js';
import { FLAG, mayStandForFile } from './tar/type-flags.js';

const LABEL_FLAGS: readonly string[] = [FLAG.label, FLAG.paxGlobal];

export interface ExtractOptions extends ReadOptions, ExtractorOptions, PassOptions {}

type MemberHandler = (
  member: Member,
  reader: TarReader,
  chosen: Choice,
  check: MemberCheck | undefined,
) => Promise<unknown>;

/** Returns the file system object that a member stands for, if it is a whole one. Reports a member that is unusable. */
export function wholeObjectOf(member: Member, { flag, data }: TarReader, reporter: Reporter): Member | undefined {
  const { name, type, size, continuedAt } = member;
  if (type === 'continuation' && size > 0 && continuedAt !== 0) {
    reporter.reportProblem(name, 'ERR_CONTINUED', 'it starts on an earlier volume; start there, with -M');
  }
  if (type === 'directory' && data.left > 0) {
    reporter.reportProblem(
      name,
      'ERR_FORMAT',
      `it is a folder by its name, so its ${counted(data.left, 'byte of data is', 'bytes of data are')} left out`,
    );
  }
  if (type !== 'unknown') return isVolumeHeader(member) ? undefined : member;
  if (mayStandForFile(flag)) {
    reporter.warnIfEnabled('unknown-cast', `${name} is of the unknown type "${flag}", and is taken for a plain file`);
    return { ...member, type: 'file' };
  }
  reporter.reportProblem(name, 'ERR_FORMAT', 'it is of a type that Tapewire does not know; use the tar that wrote it');
  return undefined;
}

/** Reports a hard link whose target is not extracted with it: it would link to whatever has that name on the disk. */
function lacksItsData(
  { name, type, linkTarget = '' }: Member,
  chosen: Choice,
  archive: OpenArchive,
  reporter: Reporter,
): boolean {
  if (type !== 'hardlink') return false;
  const ofTarget = archive.choice.choiceFor(linkTarget);
  if (ofTarget && ofTarget.cwd === chosen.cwd) return false;
  reporter.reportProblem(
    name,
    'ERR_NOT_FOUND',
    `it is a hard link, and its data is stored as ${linkTarget}; extract that with it`,
  );
  return true;
}

/** A backup starts with a label, unless that is damaged. Other archives are spared loading the checks. */
async function checksIfLabelled(archive: OpenArchive, reporter: Reporter): Promise<BackupChecks | undefined> {
  const first = await archive.input.peek(BLOCK);
  if (hasGoodChecksum(first) && !LABEL_FLAGS.includes(typeFlagOf(first))) return undefined;
  const { BackupChecks } = await import('./restoring/backup-checks.js');
  return new BackupChecks(archive, reporter);
}

/** Calls `confirm` and `onEntry`. A member whose whole name is stripped away is skipped silently. */
async function isAdmitted(member: Member, archive: OpenArchive, { confirm }: ExtractOptions): Promise<boolean> {
  const name = archive.names.nameFor(member.name);
  // The member's listing may still record renamed folders.
  if (name === undefined) return member.listing !== undefined;
  if (confirm && !(await confirm(name, 'extract'))) return false;
  archive.announce(member);
  return true;
}

/** Hands each chosen member that can be restored to `take`. */
export async function extractMembers(
  target: Target,
  options: ExtractOptions,
  reporter: Reporter,
  take: MemberHandler,
  listed?: ListedPlaces,
): Promise<void> {
  const archive = await OpenArchive.open(target, options, reporter);
  const { reader } = archive;
  const needsAdmitting = options.confirm !== undefined || options.onEntry !== undefined || !archive.names.isIdle;
  await archive.during(async () => {
    const checks = await checksIfLabelled(archive, reporter);
    for await (const { member, chosen } of archive.entries({ mayStopEarly: true })) {
      const check = checks?.checkFor(member);
      if (isVolumeHeader(member)) archive.announce(member);
      else listed?.note(member, chosen !== undefined, reader.records);
      const object = chosen && wholeObjectOf(member, reader, reporter);
      if (!object || (needsAdmitting && !(await isAdmitted(member, archive, options)))) continue;
      if (!lacksItsData(object, chosen, archive, reporter)) await take(object, reader, chosen, check);
    }
  });
  if (listed && archive.damaged) listed.hasLostTrack = true;
}

/** The flags that protect a file, in the spellings of BSD and Linux. The others are hints, or the file system's own. */
const PROTECTING_FLAG = /^(s|u)?(chg|change|immutable|appnd|append|unlnk|unlink)$|^u?(rdonly|readonly)$/;

/** Reports the metadata that bsdtar and star store, and that we cannot restore. */
function reportUnrestorable(name: string, records: PaxRecords, restoresAcls: boolean, reporter: Reporter): void {
  for (const [key, value] of records) {
    if (key === 'SCHILY.acl.ace' && value.length > 0 && restoresAcls) {
      reporter.reportProblem(
        name,
        'ERR_FORMAT',
        'its NFSv4 ACL is not restored; use bsdtar, or leave it out with --no-acls',
      );
    }
    if (key !== FLAGS_RECORD || value.length === 0) continue;
    const protecting = value
      .toString()
      .split(/[, ]+/)
      .filter((flag) => PROTECTING_FLAG.test(flag));
    if (protecting.length > 0) {
      reporter.reportProblem(
        name,
        'ERR_FORMAT',
        `its file flags (${protecting.join()}) are not restored; use bsdtar, or "tapewire restore" for a backup`,
      );
    }
  }
}

async function restoreMembers(target: Target, options: ExtractOptions, reporter: Reporter): Promise<void> {
  const extractors = new PerFolder(options, (cwd) => new Extractor({ ...options, cwd }, reporter));
  const restoresAcls = takesAttribute(ACCESS_ACL, options);
  const paxRules = paxRulesOf(options);
  // A failed file is already reported, and nothing else depends on it.
  const onFailed = (): void => undefined;
  let last: Extractor | undefined;
  const take: MemberHandler = async (member, reader, chosen, check) => {
    const records = paxRules ? reader.records.filter(([key]) => !paxRules.deletes(key)) : reader.records;
    reportUnrestorable(member.name, records, restoresAcls, reporter);
    const extractor = extractors.workerFor(chosen);
    // One target folder may lie inside the other.
    if (extractor !== last) await last?.settle();
    last = extractor;
    return extractor.extract(member, reader, { check, onFailed });
  };
  const names = new RestoredNames(options);
  const listed = options.incremental && !names.isIdle ? new ListedPlaces(names, reporter) : undefined;
  if (listed && options.occurrence !== undefined) {
    throw usageError('under changed names, an incremental restore needs every listing; leave out --occurrence');
  }
  try {
    await extractMembers(target, options, reporter, take, listed).finally(() => last?.settle());
    if (listed && !listed.hasLostTrack) {
      listed.checkNamedFiles();
      const inUse = listed.inUse();
      for (const extractor of extractors.all) await extractor.deleteUnused(inUse);
    }
    if (reporter.severity === undefined) {
      for (const extractor of extractors.all) await extractor.removeReplaced();
    }
  } finally {
    for (const extractor of extractors.all) extractor.finish();
  }
}

function checkOptions(options: ExtractOptions): void {
  const { incremental, keepOldFiles, oneTopLevel, absoluteNames } = options;
  checkOldFileOptions(options);
  if (incremental && keepOldFiles) throw usageError('an incremental restore deletes and replaces files; leave out -k');
  if (options.recursiveUnlink && options.confirm) {
    throw usageError('--recursive-unlink would delete the old file of a member that you decline; leave out -w');
  }
  if (oneTopLevel && absoluteNames) throw usageError('absolute names cannot be kept under one top level; leave out -P');
}

/** Restores into `cwd`, and never outside it. Resolves only when every member is restored and synced to the disk. */
export async function extractArchive(target: Target, options: ExtractOptions = {}): Promise<Progress> {
  warnOfUnknownOptions(options);
  const reporter = new Reporter('extract', nameOfTarget(target), options);
  return reporter.run(async () => {
    checkOptions(options);
    if (!options.output && !options.eachFile) return restoreMembers(target, options, reporter);
    const names = new RestoredNames(options);
    await extractMembers(target, options, reporter, async (member, reader, _chosen, check) => {
      reporter.countMember(member);
      if (member.type === 'file') await passOn(names.shown(member), reader, options, reporter);
      await check?.();
    });
  });
}
