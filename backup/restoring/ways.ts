// Maps the stored names of a host's archives to paths in one tree. A restore follows no link. Where the backup went
// through a link that the restored tree has too, the files go to the folder that the link led to.
import { posix } from 'node:path';
import { linkTargetOf, lookAt, realPathOf } from '../../archive/system/folders.js';
import type { HeldTree } from '../../archive/system/held-tree.js';
import { shortPath } from '../../archive/system/location.js';
import { attempt } from '../../shared/system/errors.js';
import { isInside } from '../../shared/text/names.js';
import { entryName, liesWithin, namesAbove, nameWithin, ROOT } from '../records/entries.js';
import type { Above, FolderFacts, Run } from '../records/run.js';
import { pathOnHost } from '../names/host-names.js';
import { pathIn, storedName, type Place } from './place.js';
import type { Selection } from './selection.js';

/** What kind of object the chosen archives have at each name that leads to another archive's folder. */
export type HeldOnWay = ReadonlyMap<string, 'folder' | 'other'>;

const OTHERS_MAY_PASS = 0o001;

/** The folders and links that the runs have recorded above their folders. */
export class NotedWays {
  private readonly byName = new Map<string, Above>();

  constructor(runs: Iterable<Run>) {
    for (const run of new Set(runs)) for (const above of run.above) this.byName.set(above.name, above);
  }

  get links(): string[] {
    return [...this.byName.values()].filter(({ leadsTo }) => leadsTo !== undefined).map(({ name }) => name);
  }

  /** Returns undefined if the backup has no record of that name. */
  at(name: string): Above | undefined {
    return this.byName.get(this.realName(name));
  }

  /** Resolves the links above the name, as they were at the backup. */
  realName(name: string): string {
    let real = ROOT;
    for (const part of name.split('/')) real = nameWithin(this.byName.get(real)?.leadsTo ?? real, part);
    return real;
  }

  /**
   * Returns an ancestor's metadata. A folder that replaces a link is private if a folder above the link's target was.
   */
  factsFor(name: string): FolderFacts | undefined {
    const above = this.at(name);
    if (above?.leadsTo === undefined) return above?.facts;
    const bypassed = namesAbove(above.leadsTo).filter((folder) => !isInside(above.name, folder));
    const wereOpen = bypassed.every((folder) => (this.byName.get(folder)?.facts?.mode ?? 0) & OTHERS_MAY_PASS);
    const facts = this.byName.get(above.leadsTo)?.facts;
    return facts && !wereOpen ? { ...facts, mode: facts.mode & 0o7700, xattrs: undefined } : facts;
  }
}

export class Ways {
  readonly noted: NotedWays;
  /** For each link that is followed, the name of the folder that it led to. */
  private readonly followed = new Map<string, string>();
  /** The mapped names of the archives' folders and of the single files. */
  private readonly roots = new Map<string, Selection>();
  /** The mapped names that have to be folders. */
  private readonly folders = new Set<string>();
  private readonly links = new Set<string>();

  constructor(
    selections: Selection[],
    private readonly held: HeldOnWay,
    private readonly place: Place,
    private readonly tree: HeldTree,
  ) {
    this.noted = new NotedWays(selections.map(({ levels }) => levels.parts[0].run));
    const roots = selections.flatMap((selection) => selection.roots.map((name) => ({ name, selection })));
    for (const name of new Set(roots.flatMap((root) => this.above(root.name)))) this.decideOn(name);
    for (const { name, selection } of roots) {
      const placed = this.placed(name);
      this.roots.set(placed, selection);
      for (const folder of this.above(placed)) this.folders.add(folder);
      if (selection.levels.parts[0].archive.folder !== null) this.folders.add(placed);
    }
  }

  /** Returns the folders above a stored name, without the one that stands for the host's root. */
  above(name: string): string[] {
    return namesAbove(name).slice(this.place.host === undefined ? 0 : 1);
  }

  /** Returns the name under which a stored name is restored. */
  placed(name: string): string {
    let deepest = '';
    for (const link of this.followed.keys()) {
      if (link.length > deepest.length && name.startsWith(`${link}/`)) deepest = link;
    }
    return deepest === '' ? name : nameWithin(this.followed.get(deepest) ?? ROOT, name.slice(deepest.length + 1));
  }

  /** Returns a mapped name, and the names that lead to it through links. */
  namesOf(placed: string): string[] {
    const leading = [...this.followed].filter(([, real]) => liesWithin(placed, real));
    return [
      placed,
      ...leading.map(([link, real]) => `${link}/${real === ROOT ? placed : placed.slice(real.length + 1)}`),
    ];
  }

  pathOf(name: string): string {
    return this.pathOfPlaced(this.placed(name));
  }

  pathOfPlaced(placed: string): string {
    return pathIn(this.tree.root, placed, this.place);
  }

  /** Whether an archive's folder lies at this mapped name, or below it. */
  needsFolderAt(placed: string): boolean {
    return this.folders.has(placed);
  }

  /** Whether some archive needs this mapped name, though the listing of its folder may lack it. */
  isNeeded(placed: string): boolean {
    return this.folders.has(placed) || this.roots.has(placed) || this.links.has(placed);
  }

  /** Returns the selection whose own folder or file has this mapped name. */
  ownerOf(placed: string): Selection | undefined {
    return this.roots.get(placed);
  }

  private decideOn(name: string): void {
    const placed = this.placed(name);
    const real = this.held.get(placed) === 'folder' ? undefined : this.folderBehind(placed, this.noted.at(name));
    if (real === undefined) return;
    this.followed.set(name, real);
    this.links.add(placed);
  }

  private folderBehind(placed: string, noted: Above | undefined): string | undefined {
    if (noted && noted.leadsTo === undefined) return undefined;
    if (noted && this.held.get(placed) === 'other') return noted.leadsTo;
    const link = this.linkAt(placed);
    if (noted) return [link?.spelled, link?.real].includes(noted.leadsTo) ? noted.leadsTo : undefined;
    // An older backup has no record of links. A link is assumed to be the original, unless its owner could gain by
    // that.
    return link?.isTrusted ? link.real : undefined;
  }

  /**
   * Reads a link. `spelled` is its target with the host's root as `/`, and `real` its target now, if under that root.
   */
  private linkAt(placed: string): { isTrusted: boolean; spelled: string; real: string | undefined } | undefined {
    const { tree, place } = this;
    const path = this.pathOfPlaced(placed);
    const stats = attempt(() => tree.look(path));
    if (!stats?.isSymbolicLink()) return undefined;
    const nameOf = (fromRoot: string): string => entryName(storedName(fromRoot.replace(/^\//, ''), place));
    const target = linkTargetOf(shortPath(tree.at(path)));
    const real = attempt(() => realPathOf(shortPath(tree.at(path))));
    return {
      isTrusted: [0, process.geteuid?.(), real && Number(lookAt(real)?.uid)].includes(Number(stats.uid)),
      spelled: nameOf(posix.resolve(posix.dirname(pathOnHost(placed, place.host)), target)),
      real: real !== undefined && isInside(real, tree.root) ? nameOf(real.slice(tree.root.length)) : undefined,
    };
  }
}
