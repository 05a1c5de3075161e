// Decides, from a survey that is not trusted, what the archive of another host's folder holds.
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
  isExact(path: string): boolean;
}

interface TreeFolder {
  record: SnapshotFolder;
  /** In the order of the walk, each with its code. */
  children: [code: string, name: string][];
  /** The names that the next level must not take for stored. */
  untracked: Set<string>;
  isListed: boolean;
}

/** The system takes no longer one, so tar could not be asked for it. */
const LONGEST_PATH = 4096;

function childrenOf({ name: folder, listing = [] }: SnapshotFolder): TreeFolder['children'] {
  const children = listing.map((entry): [string, string] => [entry.charAt(0), entry.slice(1)]);
  children.sort(([, a], [, b]) => compareNames(a, b));
  for (const [index, [, name]] of children.entries()) {
    const isName = name !== '.' && name !== '..' && !name.includes('/');
    if (!isName || name === children[index - 1]?.[1]) throw hostFailure(`the host lists "${name}" in ${folder}`);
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
    return this.folders.get(this.path)?.children.every(([, name]) => name === 'lost+found') ?? false;
  }

  /** Every folder, and every file that has changed, in the order of the walk. */
  *wanted(path = this.path): Generator<WantedName, undefined> {
    const folder = this.folders.get(path);
    const listing = folder?.isListed ? folder.children.map(([code, name]) => code + name) : undefined;
    yield { path, isFolder: true, listing };
    for (const [code, name] of folder?.children ?? []) {
      if (code === 'D') yield* this.wanted(childOf(path, name));
      else if (code === 'Y') yield { path: childOf(path, name), isFolder: false };
    }
  }

  /** What the next level may go on from: only the names that this one, or a lower one, holds exactly. */
  *snapshotFolders(stored: Stored): Generator<SnapshotFolder> {
    for (const [path, { record, children, untracked, isListed }] of this.folders) {
      if (!isListed || !stored.isStoredFolder(path)) continue;
      const known = children.filter(
        ([code, name]) => !untracked.has(name) && (code !== 'Y' || stored.isExact(childOf(path, name))),
      );
      yield { ...record, listing: known.map(([code, name]) => (code === 'D' ? 'D' : 'N') + name) };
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
    return new Set(listing.filter((entry) => entry.startsWith('N')).map((entry) => entry.slice(1)));
  }

  private add(record: SnapshotFolder): void {
    const listed = childrenOf(record).filter(([, name]) => name !== this.survey.scratchName);
    const isListed = fitsListing(listed.map(([, name]) => name));
    const known = isListed ? this.filesKnownIn(record) : new Set<string>();
    const folder: TreeFolder = { record, children: [], untracked: new Set(), isListed };
    this.folders.set(record.name, folder);
    for (const [code, name] of listed) {
      const path = childOf(record.name, name);
      const isExcluded = this.isExcluded(path);
      // Tar also calls unchanged what it could not look at, and a file that is mounted from elsewhere.
      const isDoubtful = code === 'N' && (!known.has(name) || this.faultOf(path) !== undefined);
      if (isExcluded || isDoubtful) folder.untracked.add(name);
      if (isExcluded) folder.children.push(['N', name]);
      else folder.children.push([isDoubtful ? 'Y' : code, name]);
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
