import { lstatSync, mkdirSync, statSync, type Stats } from 'node:fs';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { leadsElsewhere, RestoredNames, type RenameOptions } from '../renaming/restored-names.js';
import type { NameKind } from '../renaming/transform.js';
import { childOf, pathFrom, realPathOf } from '../system/folders.js';

export interface DestinationOptions extends RenameOptions {
  /** The folder to work in; the current one by default. */
  cwd?: string;
}

/** Finds an empty component, `.` and `..`. */
const NEEDS_TIDYING = /(?:^|\/)\.{0,2}(?:\/|$)/;

const MAX_REMEMBERED_FOLDERS = 10_000;

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}

function rootOf({ cwd = '.', oneTopLevel }: DestinationOptions): string {
  const folder = oneTopLevel && leadsElsewhere(oneTopLevel) ? pathFrom(cwd, oneTopLevel) : cwd;
  try {
    if (folder !== cwd) mkdirSync(fsPath(folder), { recursive: true });
    return realPathOf(childOf(folder, '.'));
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot use the folder ${folder}: ${reasonOf(error)}; make it first`);
  }
}

/** Turns members' names into paths, and lets none of them lead out of the folder. */
export class Destination {
  readonly root: string;
  readonly names: RestoredNames;
  /** Folders that are known to lie inside. */
  private readonly checked = new Set<string>();
  private lastChecked: string | undefined;
  private readonly linksMade = new Set<string>();

  constructor(
    private readonly options: DestinationOptions,
    private readonly job: Job,
  ) {
    this.names = new RestoredNames(options);
    this.root = rootOf(options);
  }

  /** Undefined if nothing of the name is left. */
  pathFor(given: string, kind: NameKind = 'member'): string | undefined {
    const name = this.names.nameFor(given, kind);
    if (name === undefined) return undefined;
    // Most names need no tidying, and taking them apart would be a good share of a small file's time.
    const plain = name.startsWith('./') ? name.slice(2) : name;
    return NEEDS_TIDYING.test(plain) ? this.tidyPathFor(name) : childOf(this.root, plain);
  }

  /** A path as the user would name it, from the folder that is worked in. */
  nameOf(path: string): string {
    const start = childOf(this.root, '');
    return path.startsWith(start) ? path.slice(start.length) : path;
  }

  /** The folder that a link leads to; undefined if that may not be written to. */
  folderBehind(link: string): string | undefined {
    return this.mayLeadOut(link) ? undefined : realPathOf(link);
  }

  /** Checks every folder on the way to `path`. */
  checkWayTo(path: string): void {
    this.reach(path, 'refuse');
  }

  /** As `checkWayTo`, and makes the folders that are missing. */
  makeWayTo(path: string): void {
    this.reach(path, 'make');
  }

  madeLink(path: string): void {
    if (this.options.absoluteNames) this.linksMade.add(path);
  }

  /** Call when a folder or a link has been removed or renamed: any path may now lead elsewhere. */
  forget(): void {
    this.checked.clear();
    this.lastChecked = undefined;
  }

  private tidyPathFor(name: string): string {
    const { absoluteNames } = this.options;
    const parts = name.split('/').filter(Boolean);
    if (!absoluteNames && parts.includes('..')) {
      throw new TapeError('ERR_OUTSIDE', `"${name}" has ".." in it, which could lead out of the folder; -P allows it`);
    }
    const absolute = name.startsWith('/');
    if (absolute && !absoluteNames) {
      this.job.notice('removing the leading "/" from member names', 'LEADING_PATH_REMOVED');
    }
    const base = absolute && absoluteNames ? '/' : this.root;
    const rest = parts.filter((part) => part !== '.').join('/');
    return rest === '' ? base : childOf(base, rest);
  }

  private reach(path: string, ifMissing: 'make' | 'refuse'): void {
    const folder = parentOf(path);
    if (path === this.root || folder === this.lastChecked || folder === this.root || folder === '/') return;
    if (this.checked.has(folder)) {
      this.lastChecked = folder;
      return;
    }
    this.reach(folder, ifMissing);
    const stats = lstatSync(fsPath(folder), { throwIfNoEntry: ifMissing === 'refuse' });
    if (stats) this.checkExisting(folder, stats);
    else mkdirSync(fsPath(folder));
    if (this.checked.size >= MAX_REMEMBERED_FOLDERS) this.checked.clear();
    this.checked.add(folder);
  }

  private checkExisting(folder: string, stats: Stats): void {
    if (stats.isSymbolicLink() && this.mayLeadOut(folder)) {
      throw new TapeError(
        'ERR_OUTSIDE',
        `the link ${folder} could lead out of the folder; extract this member elsewhere, or allow it with -P`,
      );
    }
    if (!statSync(fsPath(folder)).isDirectory()) {
      throw new TapeError('ENOTDIR', `${folder} is not a folder; move it away`);
    }
  }

  /** With absolute names there is no inside, so only the archive's own links are distrusted. */
  private mayLeadOut(link: string): boolean {
    return this.options.absoluteNames ? this.linksMade.has(link) : !isInside(realPathOf(link), this.root);
  }
}
