// Plans a restore from the catalog alone. Each file is read once, from the latest level that stored it.
import type { AllCopies } from '../catalog/all-copies.js';
import { levelsFrom, type EntrySource } from '../catalog/chain-walk.js';
import { chooseRun, type RunSelector } from '../catalog/choose-run.js';
import { isPlaced, KIND, namesAbove, type Entry } from '../records/entries.js';
import type { Part, Run, Volume } from '../records/run.js';
import { volumesContaining } from '../tapes/archive-reader.js';
import { chooseHost, partsToRestore, patternOfHost, type HostChoice } from './host-choice.js';
import { Choice, keyOf, Selection, type Item } from './selection.js';
import { StoredAncestors } from './path-map.js';
import { preferExactNames, respell } from './typed-names.js';

/** What is taken from one archive. */
export interface RestoreStep {
  part: Part;
  selection: Selection;
  members: number;
  /** The size of those members on the tape, as far as the index records it. */
  bytes: number;
  volumes: Set<Volume>;
  /**
   * The names under which the data of chosen hard links is stored. One that is not itself taken from this archive
   * maps to the link that gets the data in its place.
   */
  linkTargets: Map<string, string | undefined>;
  /** The entries of the link targets that are not themselves restored, in the order of the tape. */
  standIns: Entry[];
}

export interface RestorePlan {
  catalog: AllCopies;
  run: Run;
  /** Why the run may not be the one that the user meant. */
  warning: string | undefined;
  patterns: string[];
  /** Set if one host alone is restored. */
  only: HostChoice | undefined;
  /** The stored name of the folder that the target stands for, if leading components are stripped. */
  stripped?: string | undefined;
  selections: Selection[];
  /** In the order in which the archives were written. */
  steps: RestoreStep[];
  /** Whether the backup lacks a chosen name, or has one inexactly. */
  hasGaps: boolean;
  hasFlags: boolean;
  /** What kind of object the archives have at each name that leads to another archive's folder. */
  ancestorKinds: Map<string, 'folder' | 'other'>;
  unmatched: string[];
}

export function isGap({ isChosen, entry, isMissed, isOrphaned }: Item): boolean {
  return isChosen && (isMissed || isOrphaned || entry.flawed === true || entry.standing === KIND.socket);
}

function noteVolumes({ part: { archive }, volumes }: RestoreStep, entry: Entry): void {
  for (const volume of isPlaced(entry) ? volumesContaining(archive, entry) : archive.volumes) volumes.add(volume);
}

/** Returns the archive that an item is read from. A folder needs one only if the index lacks its metadata. */
function partNeededBy({ entry, isChosen, copy }: Item, latest: Part): Part | undefined {
  if (entry.standing !== KIND.folder) return copy?.part;
  return isChosen && !entry.facts ? latest : undefined;
}

/** Returns the names at which a file of one archive may block a folder of another. */
function ancestorNames(selections: Selection[]): Set<string> {
  const names = new Set(new StoredAncestors(selections.map(({ levels }) => levels.parts[0].run)).links);
  for (const root of selections.length > 1 ? selections.flatMap(({ roots }) => roots) : []) {
    for (const name of [...namesAbove(root), root]) names.add(name);
  }
  return names;
}

function noteItem(item: Item, ancestors: Set<string>, plan: RestorePlan): void {
  const { entry, copy } = item;
  plan.hasGaps ||= isGap(item);
  plan.hasFlags ||= copy?.entry.flags !== undefined;
  if (ancestors.size === 0 || !ancestors.has(entry.name)) return;
  if (entry.standing !== KIND.folder && copy) plan.ancestorKinds.set(entry.name, 'other');
  else if (entry.standing === KIND.folder && !plan.ancestorKinds.has(entry.name)) {
    plan.ancestorKinds.set(entry.name, 'folder');
  }
}

function planSelection(selection: Selection, ancestors: Set<string>, plan: RestorePlan): RestoreStep[] {
  const steps = new Map<Part, RestoreStep>();
  for (const item of selection.items()) {
    noteItem(item, ancestors, plan);
    const part = partNeededBy(item, selection.levels.parts[0]);
    if (!part) continue;
    const step = steps.get(part) ?? {
      part,
      selection,
      members: 0,
      bytes: 0,
      volumes: new Set(),
      linkTargets: new Map(),
      standIns: [],
    };
    steps.set(part, step);
    step.members++;
    const entry = item.entry.standing === KIND.folder ? item.entry : (item.copy?.entry ?? item.entry);
    step.bytes += entry.length ?? 0;
    if (entry.target === undefined) noteVolumes(step, entry);
    else if (!step.linkTargets.has(entry.target)) step.linkTargets.set(entry.target, entry.name);
  }
  return [...steps.values()];
}

function findStandIns(step: RestoreStep, entriesOf: EntrySource): void {
  const { part, linkTargets } = step;
  let untaken = linkTargets.size;
  for (const { copy } of untaken > 0 ? step.selection.items() : []) {
    if (copy?.part !== part || copy.entry.standing !== KIND.file || !linkTargets.has(copy.entry.name)) continue;
    linkTargets.set(copy.entry.name, undefined);
    untaken--;
  }
  for (const entry of untaken > 0 ? entriesOf(part) : []) {
    if (entry.standing !== KIND.file || linkTargets.get(entry.name) === undefined) continue;
    step.standIns.push(entry);
    noteVolumes(step, entry);
  }
}

function inOrderOfWriting({ part: a }: RestoreStep, { part: b }: RestoreStep): number {
  return a.run.order - b.run.order || a.number - b.number;
}

type RestoreRequest = Pick<RestorePlan, 'catalog' | 'run' | 'warning' | 'patterns' | 'only' | 'stripped'>;

/** `entriesOf` can replace the catalog's indexes by scanned ones. */
export function planRun(
  { catalog, run, warning, patterns, only, stripped }: RestoreRequest,
  entriesOf: EntrySource = (part, texts) => catalog.entriesOf(part, texts),
): RestorePlan {
  const choice = new Choice(patterns);
  const parts = partsToRestore(run, catalog, only);
  const selections = parts.map((part) => new Selection(levelsFrom(part, catalog), entriesOf, choice));
  const plan: RestorePlan = {
    catalog,
    run,
    warning,
    patterns,
    only,
    stripped,
    selections,
    steps: [],
    hasGaps: false,
    hasFlags: false,
    ancestorKinds: new Map(),
    unmatched: [],
  };
  const ancestors = ancestorNames(selections);
  plan.steps = selections.flatMap((selection) => planSelection(selection, ancestors, plan)).sort(inOrderOfWriting);
  for (const step of plan.steps) findStandIns(step, entriesOf);
  plan.unmatched = [...choice.unmatched];
  return plan;
}

export function planRestore(
  catalog: AllCopies,
  at: RunSelector | undefined,
  patterns: string[],
  host?: string,
): RestorePlan {
  const { run, warning } = chooseRun(catalog, at);
  const only = host === undefined ? undefined : chooseHost(host, run, catalog);
  const stored = patterns.map((pattern) => patternOfHost(pattern, only));
  const parts = partsToRestore(run, catalog, only);
  const exact = preferExactNames(stored, parts, catalog);
  const plan = planRun({ catalog, run, warning, patterns: exact, only });
  const respelled = respell(plan.unmatched, parts, catalog);
  if (respelled.size === 0) return plan;
  return planRun({ ...plan, patterns: exact.flatMap((pattern) => respelled.get(keyOf(pattern)) ?? pattern) });
}

/** Yields the names that the restore will write. */
export function* restoredNames({ selections, ancestorKinds }: RestorePlan): Generator<string> {
  const given = new Set<string>();
  for (const selection of selections) {
    for (const { entry, isChosen, copy } of selection.items()) {
      if (!isChosen || !(copy || entry.standing === KIND.folder) || given.has(entry.name)) continue;
      if (ancestorKinds.has(entry.name)) given.add(entry.name);
      yield entry.name;
    }
  }
}
