import { mkdirSync } from 'node:fs';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import type { Reporter } from '../reporter.js';
import { leadsElsewhere, RestoredNames, type RenameOptions } from '../renaming/restored-names.js';
import type { NameKind } from '../renaming/transform.js';
import { childOf, pathFrom, realPathOf } from '../system/paths.js';
import { PinnedTree, type LinkCheck } from '../system/pinned-tree.js';
import { shortPath } from '../system/location.js';
import { followLinks } from './link-end.js';

export interface DestinationOptions extends RenameOptions {
  /** The folder to work in; the current one by default. */
  cwd?: string;
}

/** Finds an empty component, `.` and `..`. */
const NEEDS_TIDYING = /(?:^|\/)\.{0,2}(?:\/|$)/;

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
  /** Every call on a path goes through this tree. */
  readonly tree: PinnedTree;
  private readonly linksMade = new Set<string>();

  /** `checkLink` replaces the rule that a link in a path must stay in the folder. */
  constructor(
    private readonly options: DestinationOptions,
    private readonly reporter: Reporter,
    checkLink: LinkCheck = (link, realPath) => this.checkStaysInside(link, realPath),
  ) {
    this.names = new RestoredNames(options);
    this.root = rootOf(options);
    this.tree = new PinnedTree(this.root, checkLink);
  }

  /** Returns undefined if nothing of the name is left. */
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

  /** The folder that a link leads to, or undefined if that may not be written to. */
  folderBehind(link: string): string | undefined {
    const folder = realPathOf(shortPath(this.tree.at(link)));
    return this.mayLeadOut(link, () => folder) ? undefined : folder;
  }

  /** The file that is written for `path` if links are followed. Throws if that may not be written to. */
  fileBehind(path: string): string {
    if (!this.tree.lstat(path)?.isSymbolicLink()) return path;
    const { end, links } = followLinks(path);
    for (const link of [path, ...links]) this.checkStaysInside(link, () => end);
    const old = this.tree.lstat(end);
    if (old?.isDirectory()) throw new TapeError('EISDIR', 'it is a link to a folder; leave out -h to replace the link');
    // GNU tar writes into no device or FIFO, and replaces the link.
    return !old || old.isFile() ? end : path;
  }

  madeLink(path: string): void {
    if (this.options.absoluteNames) this.linksMade.add(path);
  }

  private tidyPathFor(name: string): string {
    const { absoluteNames } = this.options;
    const parts = name.split('/').filter(Boolean);
    if (!absoluteNames && parts.includes('..')) {
      throw new TapeError('ERR_OUTSIDE', `"${name}" has ".." in it, which could lead out of the folder; -P allows it`);
    }
    const absolute = name.startsWith('/');
    if (absolute && !absoluteNames) {
      this.reporter.noticeOnce('removing the leading "/" from member names', 'LEADING_PATH_REMOVED');
    }
    const base = absolute && absoluteNames ? '/' : this.root;
    const rest = parts.filter((part) => part !== '.').join('/');
    return rest === '' ? base : childOf(base, rest);
  }

  private checkStaysInside(link: string, realPath: () => string): void {
    if (!this.mayLeadOut(link, realPath)) return;
    throw new TapeError(
      'ERR_OUTSIDE',
      `the link ${link} could lead out of the folder; extract this member elsewhere, or allow it with -P`,
    );
  }

  /** With absolute names there is no inside, so only the archive's own links are distrusted. */
  private mayLeadOut(link: string, realPath: () => string): boolean {
    return this.options.absoluteNames ? this.linksMade.has(link) : !isInside(realPath(), this.root);
  }
}
