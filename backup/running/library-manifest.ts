// The `manifest` of `tapewire/backup`.
import { Reporter, type ReporterOptions } from '../../archive/reporter.js';
import { toTapeError, usageError } from '../../shared/system/errors.js';
import { encodeName } from '../../shared/text/names.js';
import { AllCopies } from '../catalog/all-copies.js';
import { MANIFEST_FORMS } from '../checking/manifest-formats.js';
import { manifestText, type ManifestChoice } from '../checking/manifest.js';
import { isShortRunId } from '../names/labels.js';
import { readPlan } from '../plan/plan.js';

export interface ManifestOptions extends ManifestChoice, Pick<ReporterOptions, 'signal' | 'onProblem' | 'onNotice'> {}

function checkChoice({ at, format }: ManifestChoice): void {
  const formats = Object.keys(MANIFEST_FORMS);
  if (format !== undefined && !formats.includes(format)) {
    throw usageError(`"format" takes one of ${formats.join(', ')}`);
  }
  const isValid = at instanceof Date ? !Number.isNaN(at.getTime()) : at === undefined || isShortRunId(at);
  if (!isValid) throw usageError('"at" takes a Date, or the id of a backup');
}

/**
 * Yields the bytes of a list with the checksum of every file that a restore makes. No tape is needed. If a file is
 * inexact, or is not in the list, an `IncompleteError` follows the last bytes.
 */
export async function* manifest(planFile: string, options: ManifestOptions = {}): AsyncGenerator<Buffer, undefined> {
  if (typeof planFile !== 'string') throw usageError('give the path of a plan');
  checkChoice(options);
  const plan = readPlan(planFile);
  const reporter = new Reporter('manifest', plan.catalog, options);
  try {
    for (const piece of manifestText(new AllCopies(plan.catalog), options, reporter)) {
      reporter.checkSignal();
      await reporter.yieldIfDue();
      yield encodeName(piece);
    }
  } catch (error) {
    throw toTapeError(error);
  }
  reporter.throwIfIncomplete();
}
