// Plans a restore from the catalog alone. Each file is read once, from the latest level that holds it.
import { NameSet } from '../archive/patterns.js';
import { TapeError } from '../shared/system/errors.js';
import type { Catalog, CatalogArchive, Run } from './catalog.js';
import { timeOfRun } from './labels.js';

export interface RestoreStep {
  run: Run;
  archive: CatalogArchive;
  /** The members to take from this archive. */
  names: Set<string>;
  linkTargets: Map<string, string>;
  /** Set for the latest archive of its folder, whose listings are the ones that count. */
  isLatest: boolean;
}

export interface RestoreSteps {
  run: Run;
  /** Oldest first. */
  steps: RestoreStep[];
  /** The folders that are chosen, and those that merely lead to something chosen. */
  folders: Set<string>;
  ancestors: Set<string>;
  /** Chosen names that the backup failed to store. An older copy is used if there is one. */
  missed: string[];
  /** Other chosen names that it had a problem with. */
  flawed: string[];
  /** A rebuilt catalog knows only the number of problems. */
  hasUnnamedFlaws: boolean;
  unmatched: string[];
}

function runAt(catalog: Catalog, at: Date | undefined): Run {
  // A time given to the second covers that whole second.
  const limit = at ? at.getTime() + (at.getMilliseconds() === 0 ? 999 : 0) : Infinity;
  const run = catalog.runs.findLast(({ id }) => timeOfRun(id) <= limit);
  if (run) return run;
  const next =
    catalog.runs.length > 0
      ? 'from that time or earlier; see "tapewire restore --backups"'
      : `in ${catalog.folder}; if it was lost, run "tapewire restore --rebuild-catalog"`;
  throw new TapeError('ERR_CATALOG', `there is no backup ${next}`);
}

export function planRestore(catalog: Catalog, at: Date | undefined, patterns: string[]): RestoreSteps {
  const run = runAt(catalog, at);
  const chain = catalog.chainOf(run);
  if (!chain)
    throw new TapeError(
      'ERR_CATALOG',
      `the backup ${run.id} builds on one that is not in the catalog; choose another with --at, or rebuild the catalog`,
    );
  const relative = patterns.map((pattern) => pattern.replace(/^(\.?\/)+/, '') || '*');
  // A name is tried as it stands too, since it may have brackets or a backslash in it.
  const [asPatterns, asNames] = [new NameSet(relative, true), new NameSet(relative, false)];
  const unmatched = new Set(asNames.all);
  const plan: RestoreSteps = {
    run,
    steps: [],
    folders: new Set(),
    ancestors: new Set(),
    missed: [],
    flawed: [],
    hasUnnamedFlaws: run.problems > 0,
    unmatched: [],
  };
  const isChosen = (name: string): boolean => {
    const matches = [...asPatterns.matches(name), ...asNames.matches(name)];
    for (const match of matches) unmatched.delete(match);
    return patterns.length === 0 || matches.length > 0;
  };

  for (const { folder } of run.archives) {
    let sought: string[] | undefined;
    for (const earlier of chain.toReversed()) {
      const part = earlier.archives.findIndex((archive) => archive.folder === folder);
      if (part < 0 || sought?.length === 0) break;
      const { names: standings, linkTargets, flawed } = catalog.readMembers(earlier.id, part + 1);
      const step: RestoreStep = {
        run: earlier,
        archive: earlier.archives[part]!,
        names: new Set(),
        linkTargets,
        isLatest: !sought,
      };
      if (step.isLatest && flawed.size > 0) {
        plan.hasUnnamedFlaws = false;
        for (const name of flawed) if (standings.get(name) !== 'M' && isChosen(name)) plan.flawed.push(name);
      }
      sought = (sought ?? [...standings.keys()].filter(isChosen)).filter((name) => {
        const standing = standings.get(name);
        if (standing === 'F' || standing === 'H' || (standing === 'D' && step.isLatest)) step.names.add(name);
        if (standing === 'D' && step.isLatest) plan.folders.add(name);
        if (standing === 'M' && step.isLatest) plan.missed.push(name);
        return standing === 'N' || standing === 'M';
      });
      if (step.names.size > 0) plan.steps.push(step);
    }
  }
  for (const name of patterns.length > 0 ? plan.steps.flatMap(({ names }) => [...names]) : []) {
    for (let end = name.indexOf('/'); end > 0; end = name.indexOf('/', end + 1)) plan.ancestors.add(name.slice(0, end));
  }
  plan.steps.sort(
    (a, b) =>
      timeOfRun(a.run.id) - timeOfRun(b.run.id) ||
      a.run.archives.indexOf(a.archive) - b.run.archives.indexOf(b.archive),
  );
  return { ...plan, unmatched: [...unmatched] };
}
