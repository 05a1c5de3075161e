// Plans a restore from the catalog alone. Each file is read once, from the latest level that holds it.
import { NameSet } from '../archive/patterns.js';
import { TapeError } from '../shared/system/errors.js';
import type { Catalog, CatalogArchive, Run } from './catalog.js';
import { timeOfRun } from './labels.js';
import type { MemberList } from './member-list.js';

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
  const restOfSecond = at?.getMilliseconds() === 0 ? 999 : 0;
  const limit = at ? at.getTime() + restOfSecond : Infinity;
  const run = catalog.runs.findLast(({ id }) => timeOfRun(id) <= limit);
  if (run) return run;
  const next =
    catalog.runs.length > 0
      ? 'from that time or earlier; see "tapewire restore --backups"'
      : `in ${catalog.folder}; if it was lost, run "tapewire restore --rebuild-catalog"`;
  throw new TapeError('ERR_CATALOG', `there is no backup ${next}`);
}

/** The names that the user has asked for: all of them, if there is no pattern. */
class Choice {
  readonly unmatched: Set<string>;
  private readonly asPatterns: NameSet;
  /** A name is tried as it stands too, since it may have brackets or a backslash in it. */
  private readonly asNames: NameSet;

  constructor(private readonly patterns: string[]) {
    const relative = patterns.map((pattern) => pattern.replace(/^(\.?\/)+/, '') || '*');
    this.asPatterns = new NameSet(relative, { wildcards: true });
    this.asNames = new NameSet(relative, { wildcards: false });
    this.unmatched = new Set(this.asNames.all);
  }

  takes(name: string): boolean {
    const matches = [...this.asPatterns.matches(name), ...this.asNames.matches(name)];
    for (const match of matches) this.unmatched.delete(match);
    return this.patterns.length === 0 || matches.length > 0;
  }
}

/** Notes what the latest archive of a folder says about the chosen names, and gives those names. */
function chooseFromLatest({ names, flawed }: MemberList, choice: Choice, plan: RestoreSteps): string[] {
  if (flawed.size > 0) plan.hasUnnamedFlaws = false;
  for (const name of flawed) {
    if (names.get(name) !== 'M' && choice.takes(name)) plan.flawed.push(name);
  }
  const chosen = [...names.keys()].filter((name) => choice.takes(name));
  for (const name of chosen) {
    if (names.get(name) === 'D') plan.folders.add(name);
    if (names.get(name) === 'M') plan.missed.push(name);
  }
  return chosen;
}

/** Adds to the step the sought names that its archive holds, and gives those to seek in an earlier level. */
function takeHeld(sought: string[], members: MemberList, step: RestoreStep): string[] {
  const stillSought: string[] = [];
  for (const name of sought) {
    const standing = members.names.get(name);
    if (standing === 'F' || standing === 'H' || (standing === 'D' && step.isLatest)) step.names.add(name);
    if (standing === 'N' || standing === 'M') stillSought.push(name);
  }
  return stillSought;
}

/** Goes back through the chain until every chosen name of one folder is found. */
function planFolder(folder: string | null, chain: Run[], catalog: Catalog, choice: Choice, plan: RestoreSteps): void {
  let sought: string[] | undefined;
  for (const run of chain.toReversed()) {
    const index = run.archives.findIndex((archive) => archive.folder === folder);
    const archive = run.archives[index];
    if (!archive || sought?.length === 0) return;
    const members = catalog.readMembers(run.id, index + 1);
    const isLatest = sought === undefined;
    const step: RestoreStep = { run, archive, names: new Set(), linkTargets: members.linkTargets, isLatest };
    sought = takeHeld(sought ?? chooseFromLatest(members, choice, plan), members, step);
    if (step.names.size > 0) plan.steps.push(step);
  }
}

function ancestorsOfNames(steps: RestoreStep[]): Set<string> {
  const ancestors = new Set<string>();
  for (const name of steps.flatMap(({ names }) => [...names])) {
    for (let end = name.indexOf('/'); end > 0; end = name.indexOf('/', end + 1)) ancestors.add(name.slice(0, end));
  }
  return ancestors;
}

function inOrderOfWriting(a: RestoreStep, b: RestoreStep): number {
  const byRun = timeOfRun(a.run.id) - timeOfRun(b.run.id);
  return byRun || a.run.archives.indexOf(a.archive) - b.run.archives.indexOf(b.archive);
}

export function planRestore(catalog: Catalog, at: Date | undefined, patterns: string[]): RestoreSteps {
  const run = runAt(catalog, at);
  const chain = catalog.chainOf(run);
  if (!chain) {
    throw new TapeError(
      'ERR_CATALOG',
      `the backup ${run.id} builds on one that is not in the catalog; choose another with --at, or rebuild the catalog`,
    );
  }
  const choice = new Choice(patterns);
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
  for (const { folder } of run.archives) planFolder(folder, chain, catalog, choice, plan);
  plan.steps.sort(inOrderOfWriting);
  if (patterns.length > 0) plan.ancestors = ancestorsOfNames(plan.steps);
  plan.unmatched = [...choice.unmatched];
  return plan;
}
