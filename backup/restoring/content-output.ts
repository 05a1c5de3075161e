// Restores the content of one file or stream to a pipe, in place of the disk.
import { Reporter } from '../../archive/reporter.js';
import { contentOf } from '../../archive/restoring/file-content.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { shownName } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import { isPlaced } from '../records/entries.js';
import { HealingReader } from '../tapes/healing-reader.js';
import { readingInstances, type InstanceFinder } from '../tapes/instance-finder.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import { isPerFileError } from '../tapes/volumes-reader.js';
import { reportGaps } from './gaps.js';
import { requireKey } from './key-check.js';
import { OlderCopies, type OlderCopy } from './older-copies.js';
import { onlyFileOf, type OnlyFile } from './only-file.js';
import { planRun, type RestorePlan } from './restore-plan.js';
import { ResumableOutput } from './resumable-output.js';

export interface ContentOptions extends BackupContext {
  /** Resolves when the bytes are written. They are not valid after that. */
  write: (bytes: Buffer) => Promise<void>;
  /** Called at the end, if the tape did not give the file. */
  onOlderCopy?: (copy: OlderCopy) => void;
}

class ContentRestore {
  private readonly scanned: ScannedIndexes;
  private readonly olderCopies: OlderCopies;

  constructor(
    private readonly chosen: RestorePlan,
    private readonly options: ContentOptions,
    private readonly instances: InstanceFinder,
    private readonly reporter: Reporter,
  ) {
    this.scanned = new ScannedIndexes(chosen.catalog);
    this.olderCopies = new OlderCopies(chosen.catalog);
  }

  async run(): Promise<void> {
    const { options, instances, olderCopies } = this;
    try {
      const placed = await this.scanWhereNeeded();
      reportGaps(placed, olderCopies, this.reporter);
      await this.restore(onlyFileOf(placed));
    } finally {
      this.scanned.discard();
      await instances.finish();
    }
    for (const copy of olderCopies.find(instances)) options.onOlderCopy?.(copy);
  }

  /** Returns the plan with the places that an older format's index lacks. */
  private async scanWhereNeeded(): Promise<RestorePlan> {
    const { chosen, scanned } = this;
    const parts = chosen.steps.map(({ part }) => part);
    if (!(await scanned.scanWhereNeeded(parts, this.instances, this.reporter))) return chosen;
    return planRun(chosen, (part, texts) => scanned.entriesOf(part, texts));
  }

  private async restore(file: OnlyFile): Promise<void> {
    try {
      await this.write(file);
      this.reportIfInexact(file);
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      this.reporter.reportProblem(file.name, error.code, `not restored: ${error.reason}`);
      this.olderCopies.want(file.name, file.part.run);
    }
  }

  private async write({ name, part, data }: OnlyFile): Promise<void> {
    const { scanned, reporter } = this;
    if (!isPlaced(data) || scanned.isUntrusted(part.archive)) {
      throw scanned.refusalFor(part.archive) ?? new TapeError('ERR_HURT', 'its archive is too damaged to check it');
    }
    const reader = new HealingReader(this.instances, part, reporter);
    const output = new ResumableOutput(this.options.write);
    try {
      await reader.withMember(data, async (member, tar, check) => {
        const isFile = member.type === 'file';
        output.startAgain();
        if (isFile) for await (const bytes of contentOf(tar, member, reporter)) await output.write(bytes);
        // Until this check, the type may be damage.
        await check();
        if (!isFile) throw usageError(`${shownName(name)} is a ${member.type}, which has no content`);
      });
      await output.flush();
    } finally {
      await reader.stop();
    }
  }

  /** These are the two flaws that `reportGaps` leaves to the reader of the file. */
  private reportIfInexact({ name, data }: OnlyFile): void {
    const report = (reason: string): void => this.reporter.reportProblem(name, 'ERR_CHANGED', reason, 'inexact');
    if (data.padded) report('the backup could not read all of it, and has zeros for the rest');
    else if (data.flawed && data.name !== name) {
      report(`it is a hard link to ${data.name}, which this backup could not store exactly; see the backup's log`);
    }
  }
}

/** Resolves only if all that was written is the file, as the chosen backup should have it. */
export async function restoreContent(plan: Plan, chosen: RestorePlan, options: ContentOptions): Promise<void> {
  // A wrong name is refused before a passphrase or a tape is asked for.
  onlyFileOf(chosen);
  await requireKey(chosen, options.keyring);
  const reporter = new Reporter('restore', plan.tape, options);
  await readingInstances(
    plan,
    () => chosen.catalog,
    options,
    (instances) => reporter.run(() => new ContentRestore(chosen, options, instances, reporter).run()),
  );
}
