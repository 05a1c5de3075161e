import { lstatSync, mkdirSync, statSync } from 'node:fs';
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
    const { absoluteNames, stripComponents = 0 } = this.options;
    // Most names need no tidying, and taking them apart would be a good share of a small file's time.
    const plain = stripComponents === 0 && (name.startsWith('./') ? name.slice(2) : name);
    if (plain && !NEEDS_TIDYING.test(plain)) return childOf(this.root, plain);
    const parts = name.split('/').filter(Boolean).slice(stripComponents);
    if (parts.length === 0 && stripComponents > 0) return undefined;
    if (!absoluteNames && parts.includes('..'))
      throw new TapeError('ERR_OUTSIDE', `"${name}" has ".." in it, which could lead out of the folder; -P allows it`);
    const absolute = name.startsWith('/') && stripComponents === 0;
    if (absolute && !absoluteNames) this.job.notice('removing the leading "/" from member names');
    const [base, rest] = [absolute && absoluteNames ? '/' : this.root, parts.filter((part) => part !== '.').join('/')];
    return rest === '' ? base : childOf(base, rest);
  }

  /** Checks every folder on the way to `path`. With `create`, it makes those that are missing. */
  reach(path: string, create: boolean): void {
    const folder = parentOf(path);
    if (path === this.root || folder === this.lastChecked || folder === this.root || folder === '/') return;
    if (this.checked.has(folder)) return void (this.lastChecked = folder);
    this.reach(folder, create);
    const stats = lstatSync(fsPath(folder), { throwIfNoEntry: !create });
    if (!stats) mkdirSync(fsPath(folder));
    if (
      stats?.isSymbolicLink() &&
      (this.options.absoluteNames ? this.linksMade.has(folder) : !isInside(realPathOf(folder), this.root))
    ) {
      throw new TapeError(
        'ERR_OUTSIDE',
        `the link ${folder} could lead out of the folder; extract this member on its own, elsewhere`,
      );
    }
    if (stats && !statSync(fsPath(folder)).isDirectory())
      throw new TapeError('ENOTDIR', `${folder} is not a folder; move it away`);
    this.checked.add(folder);
  }

  madeLink(path: string): void {
    if (this.options.absoluteNames) this.linksMade.add(path);
  }

  /** Call when a folder or a link has been removed or renamed: any path may now lead elsewhere. */
  forget(): void {
    this.checked.clear();
    this.lastChecked = undefined;
  }
}
