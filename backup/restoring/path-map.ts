// Maps the stored names of a host's archives to paths in one tree. A restore follows no link. Where the backup went
// through a link that the restored tree has too, the files go to the folder that the link led to.
import { posix } from 'node:path';
import { linkTargetOf, lstatIfExists, realPathOf } from '../../archive/system/paths.js';
import type { PinnedTree } from '../../archive/system/pinned-tree.js';
import { shortPath } from '../../archive/system/location.js';
import { attempt } from '../../shared/system/errors.js';
import { isInside } from '../../shared/text/names.js';
import { entryName, liesWithin, namesAbove, nameWithin, ROOT } from '../records/entries.js';
import type { Ancestor, FolderMetadata, Run } from '../records/run.js';
import { pathOnHost } from '../names/host-names.js';
import { pathIn, storedName, type HostRoot } from './host-root.js';
import type { RestorePlan } from './restore-plan.js';
import type { Selection } from './selection.js';

const OTHERS_MAY_PASS = 0o001;

/** The folders and links that the runs have recorded above their folders. */
export class StoredAncestors {
  private readonly byName = new Map<string, Ancestor>();

  /** The latest run's record counts. An older run only stands in for something that the latest has missed. */
  constructor(runs: Iterable<Run>) {
    const oldestFirst = [...new Set(runs)].sort((a, b) => a.order - b.order);
    for (const run of oldestFirst) for (const above of run.above) this.byName.set(above.name, above);
  }

  get links(): string[] {
    return [...this.byName.values()].filter(({ leadsTo }) => leadsTo !== undefined).map(({ name }) => name);
  }

  /** Returns undefined if the backup has no record of that name. */
  at(name: string): Ancestor | undefined {
    return this.byName.get(this.realName(name));
  }

  /** Resolves the links above the name, as they were at the backup. */
  realName(name: string): string {
    let real = ROOT;
    for (const part of name.split('/')) real = nameWithin(this.byName.get(real)?.leadsTo ?? real, part);
    return real;
  }

  /** A folder that replaces a link is made private if any folder above the link's target was private. */
  metadataFor(name: string): FolderMetadata | undefined {
    const above = this.at(name);
    if (above?.leadsTo === undefined) return above?.facts;
    const bypassed = namesAbove(above.leadsTo).filter((folder) => !isInside(above.name, folder));
    const wereOpen = bypassed.every((folder) => (this.byName.get(folder)?.facts?.mode ?? 0) & OTHERS_MAY_PASS);
    const metadata = this.byName.get(above.leadsTo)?.facts;
    return metadata && !wereOpen ? { ...metadata, mode: metadata.mode & 0o7700, xattrs: undefined } : metadata;
  }
}

export class PathMap {
  readonly ancestors: StoredAncestors;
  /** For each link that is followed, the name of the folder that it led to. */
  private readonly followed = new Map<string, string>();
  /** The mapped names of the archives' folders and of the single files. */
  private readonly roots = new Map<string, Selection>();
  /** The mapped names that have to be folders. */
  private readonly folders = new Set<string>();
  private readonly links = new Set<string>();

  constructor(
    selections: Selection[],
    private readonly chosen: Pick<RestorePlan, 'ancestorKinds' | 'stripped'>,
    private readonly hostRoot: HostRoot,
    private readonly tree: PinnedTree,
  ) {
    this.ancestors = new StoredAncestors(selections.map(({ levels }) => levels.parts[0].run));
    const roots = selections.flatMap((selection) => selection.roots.map((name) => ({ name, selection })));
    // A link's target may lie outside of the stripped folder, so no link is followed then.
    const possibleLinks = chosen.stripped === undefined ? roots.flatMap((root) => this.above(root.name)) : [];
    for (const name of new Set(possibleLinks)) this.decideOn(name);
    for (const { name, selection } of roots.filter((root) => !this.isStripped(root.name))) {
      const mapped = this.mapped(name);
      this.roots.set(mapped, selection);
      for (const folder of this.above(mapped)) this.folders.add(folder);
      if (selection.levels.parts[0].archive.folder !== null) this.folders.add(mapped);
    }
  }

  /** Returns the folders above a stored name, without the one that stands for the host's root. */
  above(name: string): string[] {
    return namesAbove(name).slice(this.hostRoot.host === undefined ? 0 : 1);
  }

  /** Whether nothing of a folder's name is left, so that only what is in it is restored. */
  isStripped(name: string): boolean {
    const { stripped } = this.chosen;
    return stripped !== undefined && !liesWithin(name, stripped);
  }

  /** Returns what the backup has recorded of a folder above the plan's. */
  metadataOfAncestor(mapped: string): FolderMetadata | undefined {
    const { stripped } = this.chosen;
    return this.ancestors.metadataFor(
      stripped === undefined ? mapped : stripped + pathOnHost(mapped, this.hostRoot.host),
    );
  }

  /** Returns the name under which a stored name is restored. */
  mapped(name: string): string {
    const { stripped } = this.chosen;
    if (stripped !== undefined) {
      return entryName(storedName(this.isStripped(name) ? '' : name.slice(stripped.length + 1), this.hostRoot));
    }
    let deepest = '';
    for (const link of this.followed.keys()) {
      if (link.length > deepest.length && name.startsWith(`${link}/`)) deepest = link;
    }
    return deepest === '' ? name : nameWithin(this.followed.get(deepest) ?? ROOT, name.slice(deepest.length + 1));
  }

  /** Returns a mapped name, and the names that lead to it through links. */
  namesOf(mapped: string): string[] {
    const leading = [...this.followed].filter(([, real]) => liesWithin(mapped, real));
    return [
      mapped,
      ...leading.map(([link, real]) => `${link}/${real === ROOT ? mapped : mapped.slice(real.length + 1)}`),
    ];
  }

  pathOf(name: string): string {
    return this.pathOfMapped(this.mapped(name));
  }

  pathOfMapped(mapped: string): string {
    return pathIn(this.tree.root, mapped, this.hostRoot);
  }

  /** Whether an archive's folder lies at this mapped name, or below it. */
  needsFolderAt(mapped: string): boolean {
    return this.folders.has(mapped);
  }

  /** Whether some archive needs this mapped name, though the listing of its folder may lack it. */
  isNeeded(mapped: string): boolean {
    return this.folders.has(mapped) || this.roots.has(mapped) || this.links.has(mapped);
  }

  /** Returns the selection whose own folder or file has this mapped name. */
  ownerOf(mapped: string): Selection | undefined {
    return this.roots.get(mapped);
  }

  private decideOn(name: string): void {
    const mapped = this.mapped(name);
    const real =
      this.chosen.ancestorKinds.get(mapped) === 'folder'
        ? undefined
        : this.folderBehind(mapped, this.ancestors.at(name));
    if (real === undefined) return;
    this.followed.set(name, real);
    this.links.add(mapped);
  }

  private folderBehind(mapped: string, ancestor: Ancestor | undefined): string | undefined {
    if (ancestor && ancestor.leadsTo === undefined) return undefined;
    if (ancestor && this.chosen.ancestorKinds.get(mapped) === 'other') return ancestor.leadsTo;
    const link = this.linkAt(mapped);
    if (ancestor) return [link?.spelled, link?.real].includes(ancestor.leadsTo) ? ancestor.leadsTo : undefined;
    // An older backup has no record of links. A link is taken for the original, unless its owner could gain by that.
    return link?.isTrusted ? link.real : undefined;
  }

  /** `spelled` is the link's target with the host's root as `/`, and `real` its target now, if under that root. */
  private linkAt(mapped: string): { isTrusted: boolean; spelled: string; real: string | undefined } | undefined {
    const { tree, hostRoot } = this;
    const path = this.pathOfMapped(mapped);
    const stats = attempt(() => tree.lstat(path));
    if (!stats?.isSymbolicLink()) return undefined;
    const nameOf = (fromRoot: string): string => entryName(storedName(fromRoot.replace(/^\//, ''), hostRoot));
    const target = linkTargetOf(shortPath(tree.at(path)));
    const real = attempt(() => realPathOf(shortPath(tree.at(path))));
    return {
      isTrusted: [0, process.geteuid?.(), real && Number(lstatIfExists(real)?.uid)].includes(Number(stats.uid)),
      spelled: nameOf(posix.resolve(posix.dirname(pathOnHost(mapped, hostRoot.host)), target)),
      real: real !== undefined && isInside(real, tree.root) ? nameOf(real.slice(tree.root.length)) : undefined,
    };
  }
}
