// Restores the content of one file or stream to a pipe, in place of the disk.
import { Reporter } from '../../archive/reporter.js';
import { contentOf } from '../../archive/restoring/file-content.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { shownName } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import { isPlaced, KIND, type Entry } from '../records/entries.js';
import type { Part } from '../records/run.js';
import { ArchiveReader } from '../tapes/archive-reader.js';
import { readingDrive, type BackupContext } from '../tapes/own-drive.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import { VolumeFinder } from '../tapes/volume-finder.js';
import { reportGaps } from './gaps.js';
import { requireKey } from './key-check.js';
import { OlderCopies } from './older-copies.js';
import { planRun, type RestorePlan } from './restore-plan.js';

/** Resolves when the bytes are written. */
type Write = (bytes: Buffer) => Promise<void>;

/** Returns where the data of the one chosen file is. */
function onlyFileOf({ selections, steps, patterns }: RestorePlan): { part: Part; entry: Entry } {
  const names = new Set<string>();
  let copy;
  for (const item of selections.flatMap((selection) => takeChosen(selection.items()))) {
    if (item.entry.standing === KIND.folder)
      throw usageError(`${shownName(item.entry.name)} is a folder; name one file`);
    names.add(item.entry.name);
    copy = item.copy ?? copy;
  }
  if (names.size > 1) throw usageError(`${patterns.join(' ')} matches more than one file; name one`);
  const entry = copy?.entry.standing === KIND.hardLink ? steps.at(-1)?.standIns[0] : copy?.entry;
  if (copy && entry) return { part: copy.part, entry };
  throw new TapeError('ERR_NOT_FOUND', `this backup could not store ${patterns.join(' ')}; see "tapewire find"`);
}

/** Two are enough to know that there is more than one. */
function takeChosen<Item extends { isChosen: boolean }>(items: Iterable<Item>): Item[] {
  const chosen: Item[] = [];
  for (const item of items) if (item.isChosen && chosen.push(item) === 2) break;
  return chosen;
}

async function writeContent(
  chosen: RestorePlan,
  finder: VolumeFinder,
  reporter: Reporter,
  write: Write,
): Promise<void> {
  const { part, entry } = onlyFileOf(chosen);
  if (!isPlaced(entry) || part.archive.doubt === 'untrusted') {
    throw new TapeError('ERR_HURT', `${shownName(entry.name)} cannot be checked, as its archive is damaged`);
  }
  if (entry.padded) reporter.reportProblem(entry.name, 'ERR_CHANGED', 'the backup has zeros for its end', 'inexact');
  const reader = new ArchiveReader(finder, part, reporter);
  await reader.withMember(entry, async (member, tar, check) => {
    if (member.type !== 'file') {
      await check();
      throw usageError(`${shownName(entry.name)} is a ${member.type}, which has no content`);
    }
    for await (const bytes of contentOf(tar, member, reporter)) await write(bytes);
    await check();
  });
  await reader.stop();
}

async function restoreWith(chosen: RestorePlan, finder: VolumeFinder, reporter: Reporter, write: Write): Promise<void> {
  const scanned = new ScannedIndexes(chosen.catalog);
  const parts = chosen.steps.map(({ part }) => part);
  try {
    const isScanned = await scanned.scanWhereNeeded(parts, finder, reporter);
    if (parts.some(({ archive }) => scanned.isUntrusted(archive))) {
      throw new TapeError('ERR_HURT', 'the checksum of its archive is wrong, and nothing tells for which file');
    }
    const placed = isScanned ? planRun(chosen, (part, texts) => scanned.entriesOf(part, texts)) : chosen;
    reportGaps(placed, new OlderCopies(chosen.catalog), reporter);
    await writeContent(placed, finder, reporter, write);
  } finally {
    scanned.discard();
    await finder.findings.save(chosen.catalog.folder, finder.context.onNotice);
    await finder.reportHealth();
  }
}

/** Resolves only if all that was written is the file, as the chosen backup should have it. */
export async function restoreContent(
  plan: Plan,
  chosen: RestorePlan,
  context: BackupContext,
  write: Write,
): Promise<void> {
  onlyFileOf(chosen);
  await requireKey(chosen, context.keyring);
  const reporter = new Reporter('restore', plan.tape, context);
  await readingDrive(plan, context, (drive) =>
    reporter.run(() => restoreWith(chosen, new VolumeFinder(drive, chosen.catalog, context), reporter, write)),
  );
}
