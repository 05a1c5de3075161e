// The tree that a whole restore makes in an empty folder, worked out from the catalog alone.
import { LinkedData } from '../catalog/linked-data.js';
import { compareNames, KIND, liesWithin, namesAbove, nameWithin, type Entry } from '../records/entries.js';
import type { Part } from '../records/run.js';
import { StoredAncestors } from './path-map.js';
import type { RestorePlan } from './restore-plan.js';
import type { Selection } from './selection.js';

export interface RestoredObject {
  /** Relative to the folder that is restored into. */
  path: string;
  /** The archive that it comes from. */
  part: Part;
  /** Its entry there. */
  entry: Entry;
  /** The entry that has its data, which for a hard link is the target's. Undefined if that is lost. */
  data: Entry | undefined;
}

/** Objects in the order of the walk, none of them before `start`. */
interface SortedObjects {
  start: string;
  objects: Iterator<RestoredObject, undefined>;
}

type OpenObjects = Pick<SortedObjects, 'objects'> & { head: RestoredObject };

/** As in `PathMap`, a link above one of the plan's folders is followed if the restore makes that link too. */
function pathMapper({ selections, ancestorKinds }: RestorePlan): (name: string) => string {
  const ancestors = new StoredAncestors(selections.map(({ levels }) => levels.parts[0].run));
  const followed = new Map<string, string>();
  const mapped = (name: string): string => {
    const link = followed.size > 0 ? namesAbove(name).findLast((above) => followed.has(above)) : undefined;
    return link === undefined ? name : nameWithin(followed.get(link) ?? link, name.slice(link.length + 1));
  };
  for (const name of new Set(selections.flatMap(({ roots }) => roots.flatMap(namesAbove)))) {
    const leadsTo = ancestors.at(name)?.leadsTo;
    if (leadsTo !== undefined && ancestorKinds.get(mapped(name)) === 'other') followed.set(name, leadsTo);
  }
  return mapped;
}

function* objectsOf(
  selection: Selection,
  { catalog }: RestorePlan,
  pathOf: (name: string) => string,
): Generator<RestoredObject, undefined> {
  const links = new LinkedData((part) => catalog.entriesOf(part));
  for (const { entry, copy } of selection.items()) {
    const stored = entry.standing === KIND.folder ? { part: selection.levels.parts[0], entry } : copy;
    if (stored) yield { path: pathOf(entry.name), part: stored.part, entry: stored.entry, data: links.dataOf(stored) };
  }
}

function sortedObjectsOf(chosen: RestorePlan): SortedObjects[] {
  const pathOf = pathMapper(chosen);
  return chosen.selections.map((selection) => {
    const objects = objectsOf(selection, chosen, pathOf);
    if (selection.levels.parts[0].archive.folder !== null) return { start: pathOf(selection.roots[0] ?? ''), objects };
    // Each single file may lie behind another link, so their order can change.
    const files = [...objects].sort((a, b) => compareNames(a.path, b.path));
    return { start: files[0]?.path ?? '', objects: files.values() };
  });
}

function firstOf(open: OpenObjects[]): OpenObjects | undefined {
  let first = open[0];
  for (const other of open) if (first && compareNames(other.head.path, first.head.path) < 0) first = other;
  return first;
}

/** An archive's index is opened only when its turn comes, since a plan may have thousands of folders. */
function* merged(lists: SortedObjects[]): Generator<RestoredObject, undefined> {
  const waiting = lists.toSorted((a, b) => compareNames(b.start, a.start));
  const open: OpenObjects[] = [];
  const advance = ({ objects }: Pick<SortedObjects, 'objects'>): void => {
    const head = objects.next().value;
    if (head) open.push({ objects, head });
  };
  for (;;) {
    const first = firstOf(open);
    const next = waiting.at(-1);
    if (next && (!first || compareNames(next.start, first.head.path) <= 0)) {
      waiting.pop();
      advance(next);
    } else if (first) {
      yield first.head;
      open.splice(open.indexOf(first), 1);
      advance(first);
    } else return;
  }
}

/** A folder keeps its name. Of two files, the one that was written last does. */
function survivorOf(a: RestoredObject, b: RestoredObject): RestoredObject {
  const folder = [a, b].find(({ entry }) => entry.standing === KIND.folder);
  const order = a.part.run.order - b.part.run.order || a.part.number - b.part.number;
  return folder ?? (order > 0 ? a : b);
}

/** Yields each path once, in the order of the walk, and leaves folders out. Archives may overlap. */
export function* restoredObjects(chosen: RestorePlan): Generator<RestoredObject, undefined> {
  let held: RestoredObject | undefined;
  for (const object of merged(sortedObjectsOf(chosen))) {
    if (held?.path === object.path) {
      held = survivorOf(held, object);
      continue;
    }
    if (held && held.entry.standing !== KIND.folder && !liesWithin(object.path, held.path)) yield held;
    held = object;
  }
  if (held && held.entry.standing !== KIND.folder) yield held;
}
