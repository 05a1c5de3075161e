import { existsSync, mkdirSync } from 'node:fs';
import { extractMembers } from '../archive/extract.js';
import { Job } from '../archive/job.js';
import { withoutTrailingSlashes } from '../archive/patterns.js';
import { Extractor } from '../archive/restoring/extractor.js';
import { childOf } from '../archive/system/folders.js';
import type { Member } from '../archive/tar/member.js';
import { TapeError } from '../shared/system/errors.js';
import { fsPath } from '../shared/text/names.js';
import type { RestoreStep, RestoreSteps } from './restore-steps.js';
import { Digest } from './seal.js';
import { placesText, readingFrom, type BackupContext } from './tape-mounts.js';

export interface RestoreOptions extends BackupContext {
  to: string;
  /** Also deletes, in the folders that are restored, what the backup does not have. */
  delete?: boolean | undefined;
  onStep?: (step: RestoreStep) => void;
}

/** A hard link whose file is not wanted under its own name gets that file's data. */
function memberChooser(
  { names, linkTargets, isLatest }: RestoreStep,
  folders: Set<string>,
  ancestors: Set<string>,
): (member: Member) => Member | undefined {
  const standIns = new Map<string, string>();
  for (const [link, target] of linkTargets) {
    if (names.has(link) && !names.has(target) && !standIns.has(target)) standIns.set(target, link);
  }
  return (member) => {
    const name = withoutTrailingSlashes(member.name);
    // Folders come from every level that is read, so that no file lies for a while in one that others may enter.
    if (member.type === 'directory') {
      if (!folders.has(name) && !ancestors.has(name)) return undefined;
      const listingCounts = isLatest && folders.has(name);
      return { ...member, listing: listingCounts ? member.listing : undefined };
    }
    const otherName = standIns.get(name);
    if (otherName !== undefined) return { ...member, name: otherName };
    const standIn = member.type === 'hardlink' ? standIns.get(member.linkTarget ?? '') : undefined;
    if (!names.has(name) || standIn === name) return undefined;
    return standIn === undefined ? member : { ...member, linkTarget: standIn };
  };
}

function reportGaps({ run, missed, flawed, hasUnnamedFlaws }: RestoreSteps, job: Job): void {
  const report = (name: string, reason: string): void => job.problem(name, 'ERR_CHANGED', reason, 'inexact');
  for (const name of missed) report(name, 'this backup missed it, so only an older copy, if any, is restored');
  for (const name of flawed) report(name, "this backup could not store it exactly, or at all; see the backup's log");
  if (hasUnnamedFlaws) {
    report(run.id, `${run.problems} files were not stored exactly, and a rebuilt catalog cannot name them`);
  }
}

export async function runRestore(address: string, plan: RestoreSteps, options: RestoreOptions): Promise<void> {
  const job = new Job('restore', address, options);
  job.mute('LEADING_PATH_REMOVED');
  const restoreAll = async (extractor: Extractor): Promise<void> => {
    const ancestors = new Set([...plan.ancestors].filter((name) => !existsSync(fsPath(childOf(options.to, name)))));
    for (const step of plan.steps) {
      options.onStep?.(step);
      const { archive } = step;
      const digest = new Digest();
      job.progress.volumes = 1;
      await extractMembers(address, readingFrom(address, archive, options), job, extractor, {
        choose: memberChooser(step, plan.folders, ancestors),
        onBytes: digest.add,
      });
      if (digest.sums.sha256 === archive.sha256) continue;
      throw new TapeError(
        'ERR_CHECKSUM',
        `the checksum of "${archive.label}" (${placesText(archive)}) is wrong, so what was restored from it cannot be trusted; try another backup with --at`,
      );
    }
  };
  await job.run(async () => {
    mkdirSync(fsPath(options.to), { recursive: true });
    reportGaps(plan, job);
    // One for all levels, so that a folder gets only its latest mode and ACL, and only once it is filled.
    const extractor = new Extractor(
      { cwd: options.to, incremental: options.delete, otherKinds: options.delete ? 'remove' : 'keep' },
      job,
    );
    await restoreAll(extractor).finally(() => extractor.finish());
  });
}
