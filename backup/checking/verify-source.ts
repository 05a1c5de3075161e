// Checks every copy of a backup, and then compares the backup with the files as they are now.
import { AllCopies } from '../catalog/all-copies.js';
import { chooseRun, type RunSelector } from '../catalog/choose-run.js';
import { MAIN_COPY } from '../names/copy-names.js';
import type { Plan } from '../plan/plan.js';
import { compareWithSource } from './source-comparison.js';
import type { Difference, SourceComparison } from './source-differences.js';
import { verifyBackups, type RunResult, type VerifyOptions } from './verify.js';
import { labelsNeededBy } from './verify-scope.js';

export interface SourceVerified {
  results: RunResult[];
  comparison: SourceComparison;
  /** The plan's copies that do not have all of the backup, and those in which all of it was read intact. */
  lacking: string[];
  intact: string[];
}

export async function verifyWithSource(
  plan: Plan,
  at: RunSelector | undefined,
  options: VerifyOptions & { onDifference: (difference: Difference) => void },
): Promise<SourceVerified> {
  const catalog = new AllCopies(plan.catalog);
  const { run } = chooseRun(catalog, at);
  const results = await verifyBackups(plan, { at: run.id, source: true }, options);
  const needed = labelsNeededBy(run, catalog);
  const archives = catalog.runs.flatMap((each) => each.archives).filter(({ label }) => needed.has(label));
  const resultsIn = (copy: string): RunResult[] => results.filter((result) => result.copy === copy && result.wasRead);
  const hasAll = (copy: string): boolean => {
    const read = new Set(resultsIn(copy).flatMap((result) => result.run.archives.map(({ label }) => label)));
    return archives.every(({ label }) => read.has(label));
  };
  const isIntact = (copy: string): boolean =>
    hasAll(copy) && resultsIn(copy).every(({ counts }) => counts.damaged + counts.unchecked === 0);
  const names = [MAIN_COPY, ...(plan.copies ?? []).map(({ name }) => name)];
  // The files are read last, so that the verdict is as fresh as it can be.
  const comparison = await compareWithSource(plan, catalog, run, options, options.onDifference);
  return { results, comparison, lacking: names.filter((name) => !hasAll(name)), intact: names.filter(isIntact) };
}
