// Decides, from a survey that is not trusted, what the archive of another host's folder holds.
import { basename, dirname } from 'node:path';
import type { SnapshotFolder } from '../../archive/incremental/snapshot.js';
import { childOf } from '../../archive/system/folders.js';
import { compareNames } from '../catalog/entries.js';
import { fitsListing } from '../storing/change-finder.js';
import { hostFailure } from './host-command.js';
import { identityOfFolder, type HostSurvey } from './host-survey.js';

export interface WantedName {
  path: string;
  isFolder: boolean;
  /** As a local folder's. Undefined for one on another file system, and for one that could not be listed. */
  listing?: string[] | undefined;
}

/** What has become of the wanted names. */
export interface Stored {
  isStoredFolder(path: string): boolean;
  /** Is asked only of wanted files. */
  isExact(path: string): boolean;
}

interface TreeFolder {
  record: SnapshotFolder;
  /** Each name behind its code, in the order of the walk. */
  children: string[];
  /** The names that the next level must not take for stored. */
  untracked: Set<string>;
  isListed: boolean;
}

/** The system takes no longer one, so tar could not be asked for it. */
const LONGEST_PATH = 4096;

const nameIn = (entry: string): string => entry.slice(1);

function childrenOf({ name: folder, listing = [] }: SnapshotFolder): string[] {
  const children = listing.toSorted((a, b) => compareNames(nameIn(a), nameIn(b)));
  let previous: string | undefined;
  for (const name of children.map(nameIn)) {
    const isName = name !== '.' && name !== '..' && !name.includes('/');
    if (!isName || name === previous) throw hostFailure(`the host lists "${name}" in ${folder}`);
    previous = name;
  }
  return children;
}

export class HostTree {
  /** Why each of these folders has no listing. */
  readonly unlistable = new Map<string, string>();
  /** The folders that lie on other file systems. */
  readonly notEntered: string[] = [];
  readonly root: SnapshotFolder;
  private readonly folders = new Map<string, TreeFolder>();
  private readonly records: Map<string, SnapshotFolder>;
  private readonly oldRecords: Map<string, SnapshotFolder>;

  constructor(
    private readonly path: string,
    readonly survey: HostSurvey,
    readonly isExcluded: (path: string) => boolean,
  ) {
    this.records = new Map(survey.now.folders.map((record) => [record.name, record]));
    this.oldRecords = new Map(survey.earlier?.folders.map((record) => [record.name, record]));
    const root = this.records.get(path);
    const complaint = this.faultOf(path);
    if (complaint) throw hostFailure(`${complaint}; check the plan, and the rights of the login`);
    if (!root) throw hostFailure('it is no folder, or a link, or the plan excludes it; correct the plan');
    this.root = root;
    this.add(root);
  }

  /** The host's own estimate of its archive. */
  get bytes(): number {
    return this.survey.messages.totalBytes ?? 0;
  }

  get isEmpty(): boolean {
    return this.folders.get(this.path)?.children.every((entry) => nameIn(entry) === 'lost+found') ?? false;
  }

  /** Every folder, and every file that has changed, in the order of the walk. */
  *wanted(path = this.path): Generator<WantedName, undefined> {
    const folder = this.folders.get(path);
    yield { path, isFolder: true, listing: folder?.isListed ? folder.children : undefined };
    for (const entry of folder?.children ?? []) {
      if (entry.startsWith('D')) yield* this.wanted(childOf(path, nameIn(entry)));
      else if (entry.startsWith('Y')) yield { path: childOf(path, nameIn(entry)), isFolder: false };
    }
  }

  /** It searches by halves, since a set of every path would take more memory than the whole tree. */
  wantsFile(path: string): boolean {
    const name = basename(path);
    const children = this.folders.get(dirname(path))?.children ?? [];
    let low = 0;
    let high = children.length;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (compareNames(nameIn(children[middle] ?? ''), name) < 0) low = middle + 1;
      else high = middle;
    }
    return children[low] === `Y${name}` && childOf(dirname(path), name) === path;
  }

  /** What the next level may go on from: only the names that this one, or a lower one, holds exactly. */
  *snapshotFolders(stored: Stored): Generator<SnapshotFolder> {
    for (const [path, { record, children, untracked, isListed }] of this.folders) {
      if (!isListed || !stored.isStoredFolder(path)) continue;
      const isExact = (entry: string): boolean =>
        !entry.startsWith('Y') || stored.isExact(childOf(path, nameIn(entry)));
      const known = children.filter((entry) => !untracked.has(nameIn(entry)) && isExact(entry));
      yield { ...record, listing: known.map((entry) => entry.replace(/^Y/, 'N')) };
    }
  }

  private faultOf(path: string): string | undefined {
    const words = this.survey.messages.byPath.get(path);
    return words !== undefined && /^(Cannot|File removed)/.test(words) ? words : undefined;
  }

  private filesKnownIn(record: SnapshotFolder): Set<string> {
    const old = this.oldRecords.get(record.name);
    const isSame = old !== undefined && identityOfFolder(old) === identityOfFolder(record);
    const listing = isSame ? (old.listing ?? []) : [];
    return new Set(listing.filter((entry) => entry.startsWith('N')).map(nameIn));
  }

  private add(record: SnapshotFolder): void {
    const listed = childrenOf(record).filter((entry) => nameIn(entry) !== this.survey.scratchName);
    const isListed = fitsListing(listed.map(nameIn));
    const known = isListed ? this.filesKnownIn(record) : new Set<string>();
    const folder: TreeFolder = { record, children: [], untracked: new Set(), isListed };
    this.folders.set(record.name, folder);
    for (const entry of listed) {
      const code = entry.charAt(0);
      const name = nameIn(entry);
      const path = childOf(record.name, name);
      const isExcluded = this.isExcluded(path);
      // Tar also calls unchanged what it could not look at, and a file that is mounted from elsewhere.
      const isDoubtful = code === 'N' && (!known.has(name) || this.faultOf(path) !== undefined);
      if (isExcluded || isDoubtful) folder.untracked.add(name);
      if (isExcluded) folder.children.push(`N${name}`);
      else folder.children.push(isDoubtful ? `Y${name}` : entry);
      if (code === 'D' && !isExcluded) this.addIfListed(path, record);
    }
  }

  private addIfListed(path: string, parent: SnapshotFolder): void {
    const record = path.length < LONGEST_PATH ? this.records.get(path) : undefined;
    const fault = this.faultOf(path);
    if (!record || fault) this.unlistable.set(path, fault ?? 'the host did not list it');
    else if (record.device === parent.device) this.add(record);
    else this.notEntered.push(path);
  }
}
