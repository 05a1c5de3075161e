// Verifies the copies of a plan, one after another.
import { Reporter } from '../../archive/reporter.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { AllCopies } from '../catalog/all-copies.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { formatOf } from '../formats/format.js';
import { Keyring } from '../keys/keyring.js';
import { ScannedIndexes } from '../tapes/scanned-indexes.js';
import type { Plan } from '../plan/plan.js';
import { wantedInCopy } from '../rotation/copy-retention.js';
import { readingInstances, type InstanceFinder } from '../tapes/instance-finder.js';
import { bytesInScope, readingsFor, type VerifyScope } from './verify-scope.js';

import { Verification, type RunResult, type VerifyOptions } from './verification.js';

/** A copy that is away is passed over only if another copy of its run has been read. */
function reportUnreadRuns(results: RunResult[], { onVerifyProblem }: VerifyOptions): void {
  for (const { copy, run, counts, away } of results) {
    if (away.length === 0 || results.some((other) => other.run.id === run.id && other.wasRead)) continue;
    counts.unchecked++;
    onVerifyProblem({
      kind: 'unchecked',
      copy,
      run,
      name: undefined,
      reason: 'only tapes that are not at hand have it',
    });
  }
}

/** Reports each run that was read, and that a copy should have and has not. */
function uncopiedRuns(plan: Plan, catalog: AllCopies, read: RunResult[], options: VerifyOptions): RunResult[] {
  const results: RunResult[] = [];
  for (const { name: copy } of plan.copies ?? []) {
    for (const run of wantedInCopy(plan, catalog, copy)) {
      const canBeCopied = run.archives.every((archive) => formatOf(archive).hasTags);
      if (!canBeCopied || catalog.copies.get(copy)?.find(run.id) || !read.some((result) => result.run.id === run.id)) {
        continue;
      }
      options.onVerifyProblem({
        kind: 'note',
        copy,
        run,
        name: undefined,
        reason: 'it has not been copied; run "tapewire copy"',
      });
      results.push({
        copy,
        run,
        wasRead: false,
        away: [],
        counts: { damaged: 0, unchecked: 0, note: 1 },
        inherited: 0,
      });
    }
  }
  return results;
}

async function verifyWith(instances: InstanceFinder, scope: VerifyScope, options: VerifyOptions): Promise<RunResult[]> {
  const { catalog, drives } = instances;
  const readings = readingsFor(catalog, scope);
  options.onTotal?.(bytesInScope([...readings.values()], scope));
  const reporter = new Reporter('verify', drives.of(MAIN_COPY).address, options);
  const scanned = new ScannedIndexes(catalog);
  const results: RunResult[] = [];
  instances.wantsOriginals = true;
  try {
    for (const [copy, reading] of readings) {
      reporter.address = drives.of(copy).address;
      const verification = new Verification(copy, instances, scanned, scope, reporter, options.onVerifyProblem);
      results.push(...(await verification.check(reading)));
    }
    reportUnreadRuns(results, options);
    return results;
  } catch (error) {
    throw reporter.withContext(error);
  } finally {
    scanned.discard();
    await instances.finish();
  }
}

/** The plan's own key may be out of reach tonight, which must not keep tapes from being checked for damage. */
async function usableKeyring({ keyring, onNotice }: VerifyOptions): Promise<Keyring> {
  try {
    if (keyring.file !== undefined) await keyring.load();
    return keyring;
  } catch (error) {
    if (!keyring.isFromPlan || !hasCode(error, 'ERR_KEY')) throw error;
    onNotice?.(`warning: ${reasonOf(error)}; encrypted backups are checked only for damage`);
    return new Keyring(undefined);
  }
}

/** Returns, copy by copy, a result for each run that was read, and for each other run that needs a damaged file. */
export async function verifyBackups(plan: Plan, scope: VerifyScope, given: VerifyOptions): Promise<RunResult[]> {
  const options = { ...given, firstCopy: scope.copy, keyring: await usableKeyring(given) };
  const readCatalog = (): AllCopies => new AllCopies(plan.catalog);
  return readingInstances(plan, readCatalog, options, async (instances) => {
    const results = await verifyWith(instances, scope, options);
    const isWhole = (scope.tape ?? scope.copy) === undefined && !scope.source;
    return isWhole ? [...results, ...uncopiedRuns(plan, instances.catalog, results, options)] : results;
  });
}
