// Decides, from a scan that is not trusted, what goes into the archive of another host's folder.
import type { SnapshotFolder } from '../../archive/incremental/snapshot.js';
import { childOf } from '../../archive/system/paths.js';
import type { Mount } from '../../archive/system/mount-points.js';
import { settlesAt } from '../../archive/walking/file-clock.js';
import { compareNames, entryName, KIND } from '../records/entries.js';
import type { Note } from '../catalog/index-builder.js';
import { UNKNOWN_MOUNT } from '../tree/inner-mounts.js';
import { fitsListing } from '../tree/change-finder.js';
import type { EarlierState, SnapshotLine } from '../tree/earlier-state.js';
import { hostFailure } from './host-command.js';
import type { HostFile } from './host-files.js';
import { nameOfFolder, type HostFolder } from '../names/host-names.js';
import type { HostScan } from './host-scan.js';

export interface WantedName {
  path: string;
  isFolder: boolean;
  /** The listing for the folder's header. Absent if the folder is not entered, or could not be listed. */
  listing?: string[] | undefined;
}

export interface TreeRules {
  isExcluded: (path: string) => boolean;
  /** The folders that are not entered, each with the problem to report for it, if any. */
  unentered: Map<string, string | undefined>;
  /** The mounts that are read. Empty if the host lists none. */
  mounts: Mount[];
  earlier: EarlierState | undefined;
}

interface TreeFolder {
  record: SnapshotFolder;
  /** The names in the order of the walk, each after its letter in GNU tar's listing. */
  children: string[];
  isListed: boolean;
}

/** The kernel accepts no longer path, so tar could not be asked for one. */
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
  /** Index notes for the names that will have no member. */
  readonly notes = new Map<string, Note>();
  readonly root: SnapshotFolder;
  /** The size of the wanted files, as far as the host has reported it. */
  bytes = 0;
  /** The folders that are entered, in the order of the walk. */
  private readonly folders = new Map<string, TreeFolder>();
  private readonly records: Map<string, SnapshotFolder>;
  /** The devices of tmpfs and ramfs, where a write through a memory map may leave a file's times unchanged. */
  private readonly memoryDevices: bigint[];

  constructor(
    private readonly folder: HostFolder,
    readonly scan: HostScan,
    readonly rules: TreeRules,
  ) {
    this.records = new Map(scan.snapshot.folders.map((record) => [record.name, record]));
    this.memoryDevices = rules.mounts.filter(({ type }) => /^(tmp|ram)fs$/.test(type)).map(({ device }) => device);
    const root = this.records.get(folder.path);
    const error = this.errorAbout(folder.path);
    if (error) throw hostFailure(`${error}; check the plan, and the rights of the login`);
    if (!root) throw hostFailure('it is no folder, or a link, or the plan excludes it; correct the plan');
    this.root = root;
    const waiting = [root];
    for (let next = waiting.pop(); next; next = waiting.pop()) {
      for (const inner of this.add(next).reverse()) waiting.push(inner);
    }
    if (scan.files.count === 0) this.bytes = scan.messages.totalBytes ?? 0;
  }

  get isEmpty(): boolean {
    return this.folders.get(this.folder.path)?.children.every((entry) => nameIn(entry) === 'lost+found') ?? false;
  }

  storedName(path: string): string {
    return entryName(nameOfFolder({ host: this.folder.host, path }));
  }

  recordOf(path: string): SnapshotFolder | undefined {
    return this.folders.get(path)?.record;
  }

  /** Decides by the times in the folder's header. A rename changes its ctime. */
  mayHaveMoved(path: string, mtime: bigint, ctime: bigint | undefined): boolean {
    const record = this.recordOf(path);
    return record !== undefined && (record.mtime !== mtime || ctime === undefined || !this.wasSettled(ctime));
  }

  /** Yields every folder, and every file that has changed, in the order of the walk. */
  *wanted(): Generator<WantedName, undefined> {
    const open: { path: string; children: Iterator<string, undefined> }[] = [];
    const enter = (path: string): WantedName => {
      const folder = this.folders.get(path);
      if (folder) open.push({ path, children: folder.children.values() });
      return { path, isFolder: true, listing: folder?.isListed ? folder.children : undefined };
    };
    yield enter(this.folder.path);
    for (let folder = open.at(-1); folder; folder = open.at(-1)) {
      const entry = folder.children.next().value;
      if (entry === undefined) open.pop();
      else if (entry.startsWith('D')) yield enter(childOf(folder.path, nameIn(entry)));
      else if (entry.startsWith('Y')) yield { path: childOf(folder.path, nameIn(entry)), isFolder: false };
    }
  }

  /** Yields the snapshot for the next level. The index marks the files that were not stored in this state. */
  *snapshotLines(): Generator<SnapshotLine> {
    for (const [folder, { children }] of this.folders) {
      yield this.storedName(folder);
      const files = this.scan.files.filesIn(folder);
      for (const name of children.map(nameIn)) {
        const file = files.get(name);
        if (file && this.showsEveryChange(file) && !this.rules.isExcluded(childOf(folder, name))) {
          yield [name, file.state];
        }
      }
    }
  }

  private wasSettled(ctime: bigint): boolean {
    return settlesAt(ctime) < Number(this.scan.snapshot.time) / 1e6;
  }

  private showsEveryChange(file: HostFile): boolean {
    return this.wasSettled(file.ctime) && !this.memoryDevices.some((device) => device === file.device);
  }

  /** Looks up tar's message about a path that it could not read. */
  private errorAbout(path: string): string | undefined {
    const message = this.scan.messages.byPath.get(path);
    return message !== undefined && /^(Cannot|File removed)/.test(message) ? message : undefined;
  }

  /** Adds a folder, and returns those of its subfolders that are entered. */
  private add(record: SnapshotFolder): SnapshotFolder[] {
    const listed = childrenOf(record).filter((entry) => nameIn(entry) !== this.scan.scratchName);
    const isListed = fitsListing(listed.map(nameIn));
    const isUnchanged = isListed ? this.rules.earlier?.enter(this.storedName(record.name)) : undefined;
    const entered: SnapshotFolder[] = [];
    const files = this.scan.files.filesIn(record.name);
    const codeOf = (entry: string): string => {
      const path = childOf(record.name, nameIn(entry));
      if (this.rules.isExcluded(path)) return 'N';
      if (this.rules.unentered.has(path)) return this.codeOfUnentered(path);
      if (!entry.startsWith('D')) {
        return this.codeOfFile(path, files.get(nameIn(entry)), (state) => isUnchanged?.(nameIn(entry), state) ?? false);
      }
      const inner = this.recordToEnter(path, record);
      if (inner) entered.push(inner);
      return 'D';
    };
    this.folders.set(record.name, { record, isListed, children: listed.map((entry) => codeOf(entry) + nameIn(entry)) });
    return entered;
  }

  /** A single file can be a mount too. */
  private codeOfUnentered(path: string): string {
    if ((this.scan.files.get(path)?.type ?? 'd') !== 'd') return 'Y';
    const problem = this.rules.unentered.get(path);
    if (problem) this.unlistable.set(path, problem);
    return 'D';
  }

  private codeOfFile(path: string, file: HostFile | undefined, wasStoredAs: (state: string) => boolean): string {
    if (file?.type === 's') this.notes.set(this.storedName(path), { standing: KIND.socket });
    else if (!file || !wasStoredAs(file.state)) {
      this.bytes += file?.type === 'f' ? file.size : 0;
      return 'Y';
    } else if (file.linkKey) this.notes.set(this.storedName(path), { linkKey: file.linkKey });
    return 'N';
  }

  private recordToEnter(path: string, parent: SnapshotFolder): SnapshotFolder | undefined {
    const record = path.length < LONGEST_PATH ? this.records.get(path) : undefined;
    const isUnknownMount = record && this.rules.mounts.length === 0 && record.device !== parent.device;
    const problem = this.errorAbout(path) ?? (isUnknownMount ? UNKNOWN_MOUNT : undefined);
    if (record && !problem) return record;
    this.unlistable.set(path, problem ?? 'the host did not list it');
    return undefined;
  }
}
