import { lstatSync, mkdirSync, statSync, type Stats } from 'node:fs';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { childOf, realPathOf } from '../system/folders.js';

export interface DestinationOptions {
  /** The folder to work in; the current one by default. */
  cwd?: string;
  /** Obeys a leading `/` and `..` in names, which lets the archive write anywhere. */
  absoluteNames?: boolean;
  /** Drops this many leading components of each name, and members that have no more. */
  stripComponents?: number;
}

/** Finds an empty component, `.` and `..`. */
const NEEDS_TIDYING = /(?:^|\/)\.{0,2}(?:\/|$)/;

const MAX_REMEMBERED_FOLDERS = 10_000;

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}

/** Turns members' names into paths, and lets none of them lead out of the folder. */
export class Destination {
  readonly root: string;
  /** Folders that are known to lie inside. */
  private readonly checked = new Set<string>();
  private lastChecked: string | undefined;
  private readonly linksMade = new Set<string>();

  constructor(
    private readonly options: DestinationOptions,
    private readonly job: Job,
  ) {
    const { cwd = '.' } = options;
    try {
      this.root = realPathOf(childOf(cwd, '.'));
    } catch (error) {
      throw new TapeError(codeOf(error) ?? 'EIO', `cannot use the folder ${cwd}: ${reasonOf(error)}; make it first`);
    }
  }

  /** Undefined if nothing of the name is left. */
  pathFor(name: string): string | undefined {
    if (this.options.stripComponents) return this.tidyPathFor(name);
    // Most names need no tidying, and taking them apart would be a good share of a small file's time.
    const plain = name.startsWith('./') ? name.slice(2) : name;
    return NEEDS_TIDYING.test(plain) ? this.tidyPathFor(name) : childOf(this.root, plain);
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

  private tidyPathFor(name: string): string | undefined {
    const { absoluteNames, stripComponents = 0 } = this.options;
    const parts = name.split('/').filter(Boolean).slice(stripComponents);
    if (parts.length === 0 && stripComponents > 0) return undefined;
    if (!absoluteNames && parts.includes('..')) {
      throw new TapeError('ERR_OUTSIDE', `"${name}" has ".." in it, which could lead out of the folder; -P allows it`);
    }
    const absolute = name.startsWith('/') && stripComponents === 0;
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
        `the link ${folder} could lead out of the folder; extract this member on its own, elsewhere`,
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
