// Checks every copy of a backup, and then compares the backup with the files as they are now.
import { readdirSync } from 'node:fs';
import { realPathOf } from '../../archive/system/paths.js';
import { attempt, orUndefinedOn } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import { AllCopies } from '../catalog/all-copies.js';
import { chooseRun, type RunSelector } from '../catalog/choose-run.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { standsFor } from '../names/wildcard-names.js';
import type { Plan } from '../plan/plan.js';
import { foldersOf, type Run } from '../records/run.js';
import { compareWithSource } from './source-comparison.js';
import type { Difference, SourceComparison } from './source-differences.js';
import type { RunResult, VerifyOptions } from './verification.js';
import { verifyBackups } from './verify.js';
import { labelsNeededBy } from './verify-scope.js';

export interface SourceVerified {
  results: RunResult[];
  comparison: SourceComparison;
  /** The plan's copies that do not have all of the backup, and those in which all of it was read intact. */
  lacking: string[];
  intact: string[];
  /** Further reasons against deleting, in words. */
  doubts: string[];
}

/** The files of a disk that is not mounted have not been compared, though nothing differs. */
function doubtsAboutFolders({ folders }: Plan, { archives }: Run): string[] {
  return archives.flatMap(({ folder, source }) => {
    if (folder === null || !folders.includes(folder) || source?.isEmpty !== false) return [];
    const isThere = attempt(() => readdirSync(fsPath(folder)).length > 0);
    return isThere ? [] : `${folder} is gone or empty, so it may not be mounted`;
  });
}

/** A key that does not open the backup is reported by the verify itself. */
async function doubtAboutKey(plan: Plan, run: Run, { keyring }: VerifyOptions): Promise<string | undefined> {
  if (!run.recipients) return undefined;
  const keys = await keyring.load().catch(orUndefinedOn('ERR_KEY'));
  if (!keys || keyring.file === undefined) {
    return 'the backup is encrypted; pass --key-file, to prove that you can open it';
  }
  const resolved = (path: string): string => attempt(() => realPathOf(path)) ?? path;
  const key = resolved(keyring.file);
  const isInFolder = foldersOf(run).some((folder) => isInside(key, resolved(folder)));
  const isListed = plan.files.some((entry) => standsFor(entry, key) || resolved(entry) === key);
  return isInFolder || isListed
    ? `the key ${keyring.file} would be deleted too; pass one that lies elsewhere`
    : undefined;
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
  return {
    results,
    comparison,
    lacking: names.filter((name) => !hasAll(name)),
    intact: names.filter(isIntact),
    doubts: [...doubtsAboutFolders(plan, run), (await doubtAboutKey(plan, run, options)) ?? []].flat(),
  };
}
