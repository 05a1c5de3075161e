// Lists the checksums of the files that a restore makes. Each file that the list lacks is reported as a problem.
import type { Reporter } from '../../archive/reporter.js';
import { TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { KIB } from '../../shared/text/sizes.js';
import type { AllCopies } from '../catalog/all-copies.js';
import type { RunSelector } from '../catalog/choose-run.js';
import { formatOf } from '../formats/format.js';
import { isPlaced, type Entry } from '../records/entries.js';
import { sourceNameOf, type Part } from '../records/run.js';
import { reportGaps } from '../restoring/gaps.js';
import { OlderCopies } from '../restoring/older-copies.js';
import { planRestore, type RestorePlan } from '../restoring/restore-plan.js';
import { restoredObjects, type RestoredObject } from '../restoring/restored-tree.js';
import {
  doubtAboutLength,
  MANIFEST_FORMS,
  type ListedFile,
  type ManifestForm,
  type ManifestFormat,
} from './manifest-formats.js';

export interface ManifestChoice {
  /** A time, or the id of a backup. The default is the latest backup. */
  at?: RunSelector | undefined;
  /** The default is `xxhsum`. */
  format?: ManifestFormat | undefined;
}

const PIECE_CHARACTERS = 64 * KIB;

const hasChecksums = ({ archive }: Part): boolean => formatOf(archive).isCurrent;

/** An index records no types, but only a regular file has a size or a checksum of its content. */
function isLinkOrDevice(data: Entry | undefined): boolean {
  return data !== undefined && isPlaced(data) && !data.size && data.xxh64 === undefined;
}

/** A level without SHA-256 lacks it for all its files, so one refusal says more than a line for each. */
function requireSha256(chosen: RestorePlan): void {
  for (const { path, part, data } of restoredObjects(chosen)) {
    if (data?.xxh64 === undefined || data.sha256 !== undefined) continue;
    const next = 'choose another format, or put checksum = "sha256" into the plan and make a level 0';
    throw new TapeError(
      'ERR_CATALOG',
      `the backup ${part.run.id} has no SHA-256 of its files, such as ${path}; ${next}`,
    );
  }
}

function reportOldArchives({ steps }: RestorePlan, reporter: Reporter): void {
  for (const { run, archive } of steps.map(({ part }) => part).filter((part) => !hasChecksums(part))) {
    const reason = `not listed: the backup ${run.id} is of an older format, which has no checksums of files`;
    reporter.reportProblem(sourceNameOf(archive) ?? 'the single files', 'ERR_UNCHECKED', reason);
  }
}

function listingOf({ path, data }: RestoredObject, form: ManifestForm): ListedFile | Refusal {
  if (!data || !isPlaced(data)) return refusal('the part of the backup that had its data is lost');
  if (data.padded) return refusal('the backup could not read all of it, so no restore makes it whole');
  const sum = data[form.checksum];
  if (sum === undefined) return refusal('it is a sparse file, of whose content the catalog has no checksum');
  return form.refusalOf?.(path) ?? { path, sum, size: data.size ?? 0 };
}

/** A file that is inexact itself is among the gaps of the restore. */
function doubtAbout({ path, entry, data }: RestoredObject, form: ManifestForm): string | undefined {
  if (data?.flawed && !entry.flawed) return `it is a hard link to ${data.name}, which was not stored exactly`;
  return form.doubtAbout?.(path) ?? doubtAboutLength(path);
}

function* listedFiles(chosen: RestorePlan, form: ManifestForm, reporter: Reporter): Generator<ListedFile> {
  for (const object of restoredObjects(chosen)) {
    if (!hasChecksums(object.part) || isLinkOrDevice(object.data)) continue;
    const listing = listingOf(object, form);
    if ('reason' in listing) {
      reporter.reportProblem(object.path, 'ERR_UNCHECKED', `not listed: ${listing.reason}`);
      continue;
    }
    const doubt = doubtAbout(object, form);
    if (doubt) reporter.reportProblem(object.path, 'ERR_UNCHECKED', `listed, but ${doubt}`, 'inexact');
    yield listing;
  }
}

/** Yields the text in pieces of whole lines. `encodeName` turns a piece into its exact bytes. */
export function* manifestText(
  catalog: AllCopies,
  { at, format = 'xxhsum' }: ManifestChoice,
  reporter: Reporter,
): Generator<string, undefined> {
  const form: ManifestForm = MANIFEST_FORMS[format];
  const chosen = planRestore(catalog, at, []);
  if (chosen.warning) reporter.noticeOnce(`warning: ${chosen.warning}`);
  if (form.checksum === 'sha256') requireSha256(chosen);
  reportOldArchives(chosen, reporter);
  reportGaps(chosen, new OlderCopies(catalog), reporter);
  let piece = '';
  for (const lines of form.text(listedFiles(chosen, form, reporter), chosen.run)) {
    piece += lines;
    if (piece.length < PIECE_CHARACTERS) continue;
    yield piece;
    piece = '';
  }
  if (piece !== '') yield piece;
}
