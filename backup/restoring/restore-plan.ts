// Plans a restore from the catalog alone. Each file is read once, from the latest level that holds it.
import { TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { levelsFrom, type EntrySource } from '../catalog/chain-walk.js';
import { chooseRun, type Moment } from '../catalog/choose-run.js';
import { isPlaced, type Entry } from '../catalog/entries.js';
import type { Part, Run, Volume } from '../catalog/run.js';
import { volumesHolding } from '../tapes/archive-reader.js';
import { preferExactNames } from './exact-names.js';
import { chooseHost, partsToRestore, patternOfHost, type HostChoice } from './host-choice.js';
import { Choice, Selection, type Item } from './selection.js';

/** What is taken from one archive. */
export interface RestoreStep {
  part: Part;
  selection: Selection;
  members: number;
  /** What those take on the tape. Format 1 does not say. */
  bytes: number;
  volumes: Set<Volume>;
  /**
   * The names under which the data of chosen hard links is stored. One that is not itself taken from this archive
   * maps to the link that gets the data in its place.
   */
  linkTargets: Map<string, string | undefined>;
  /** The entries of those that are not taken, in the order of the tape. */
  standIns: Entry[];
}

export interface RestorePlan {
  catalog: Catalog;
  run: Run;
  /** Why it may not be the run that was meant. */
  doubt: string | undefined;
  patterns: string[];
  /** Set if one host alone is restored. */
  only: HostChoice | undefined;
  selections: Selection[];
  /** In the order in which the archives were written. */
  steps: RestoreStep[];
  /** Whether the backup lacks a chosen name, or has one inexactly. */
  hasGaps: boolean;
  unmatched: string[];
}

export function isGap({ isChosen, entry, isMissed, isOrphaned }: Item): boolean {
  return isChosen && (isMissed || isOrphaned || entry.flawed === true);
}

function noteVolumes({ part: { archive }, volumes }: RestoreStep, entry: Entry): void {
  for (const volume of isPlaced(entry) ? volumesHolding(archive, entry) : archive.volumes) volumes.add(volume);
}

/** The archive that an item is read from. A folder needs one only in format 1, whose catalog lacks its facts. */
function partNeededBy({ entry, isChosen, held }: Item, latest: Part): Part | undefined {
  if (entry.standing !== 'D') return held?.part;
  return isChosen && !entry.facts ? latest : undefined;
}

function planSelection(selection: Selection, plan: RestorePlan): RestoreStep[] {
  const steps = new Map<Part, RestoreStep>();
  for (const item of selection.items()) {
    plan.hasGaps ||= isGap(item);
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
    const entry = item.entry.standing === 'D' ? item.entry : (item.held?.entry ?? item.entry);
    step.bytes += entry.length ?? 0;
    if (entry.target === undefined) noteVolumes(step, entry);
    else if (!step.linkTargets.has(entry.target)) step.linkTargets.set(entry.target, entry.name);
  }
  return [...steps.values()];
}

function findStandIns(step: RestoreStep, entriesOf: EntrySource): void {
  const { part, linkTargets } = step;
  let untaken = linkTargets.size;
  for (const { held } of untaken > 0 ? step.selection.items() : []) {
    if (held?.part !== part || held.entry.standing !== 'F' || !linkTargets.has(held.entry.name)) continue;
    linkTargets.set(held.entry.name, undefined);
    untaken--;
  }
  for (const entry of untaken > 0 ? entriesOf(part) : []) {
    if (entry.standing !== 'F' || linkTargets.get(entry.name) === undefined) continue;
    step.standIns.push(entry);
    noteVolumes(step, entry);
  }
}

function inOrderOfWriting({ part: a }: RestoreStep, { part: b }: RestoreStep): number {
  return a.run.order - b.run.order || a.number - b.number;
}

/** `entriesOf` stands in for the catalog's indexes. */
export function planRun(
  { catalog, run, doubt, patterns, only }: Pick<RestorePlan, 'catalog' | 'run' | 'doubt' | 'patterns' | 'only'>,
  entriesOf: EntrySource = (part, texts) => catalog.entriesOf(part, texts),
): RestorePlan {
  const choice = new Choice(patterns);
  const parts = partsToRestore(run, catalog, only);
  const selections = parts.map((part) => new Selection(levelsFrom(part, catalog), entriesOf, choice));
  const plan: RestorePlan = {
    catalog,
    run,
    doubt,
    patterns,
    only,
    selections,
    steps: [],
    hasGaps: false,
    unmatched: [],
  };
  plan.steps = selections.flatMap((selection) => planSelection(selection, plan)).sort(inOrderOfWriting);
  for (const step of plan.steps) findStandIns(step, entriesOf);
  plan.unmatched = [...choice.unmatched];
  return plan;
}

export function planRestore(catalog: Catalog, at: Moment | undefined, patterns: string[], host?: string): RestorePlan {
  const { run, doubt } = chooseRun(catalog, at);
  const only = host === undefined ? undefined : chooseHost(host, run, catalog);
  const stored = patterns.map((pattern) => patternOfHost(pattern, only));
  const exact = preferExactNames(stored, partsToRestore(run, catalog, only), catalog);
  return planRun({ catalog, run, doubt, patterns: exact, only });
}

export function requireMatches({ run, unmatched }: RestorePlan): void {
  if (unmatched.length === 0) return;
  const next = 'give the whole path, which "tapewire find" shows for every backup';
  throw new TapeError('ERR_NOT_FOUND', `nothing in the backup ${run.id} matches ${unmatched.join(', ')}; ${next}`);
}

/** The names that the restore brings back. */
export function* restoredNames({ selections }: RestorePlan): Generator<string> {
  for (const selection of selections) {
    for (const { entry, isChosen, held } of selection.items()) {
      if (isChosen && (held || entry.standing === 'D')) yield entry.name;
    }
  }
}
