import { withoutTrailingSlashes } from '../patterns.js';
import type { Member } from '../tar/member.js';
import { renamedListing } from './listings.js';
import { transformFor, type NameKind, type NameTransform, type TransformOptions } from './transform.js';

export interface RenameOptions extends TransformOptions {
  /** Obeys a leading `/` and `..` in names, which lets the archive write anywhere. */
  absoluteNames?: boolean;
  /** Drops this many leading components of each name, and members that have no more. */
  stripComponents?: number;
  /** A folder to put everything in, unless the archive's names start with it already. */
  oneTopLevel?: string;
}

/** Whether the top level is a separate destination folder, rather than a prefix of the names. */
export function leadsElsewhere(topLevel: string): boolean {
  return topLevel.startsWith('/') || topLevel.split('/').includes('..');
}

/**
 * The names that members are restored under. In GNU tar's order: transformed, stripped, and put under the top level.
 */
export class RestoredNames {
  readonly transform: NameTransform | undefined;
  /** Whether names stay as they are. */
  readonly isIdle: boolean;
  private readonly topLevel: string | undefined;

  constructor(private readonly options: RenameOptions & { incremental?: boolean }) {
    const { oneTopLevel, stripComponents } = options;
    this.transform = transformFor(options);
    this.topLevel = oneTopLevel && !leadsElsewhere(oneTopLevel) ? withoutTrailingSlashes(oneTopLevel) : undefined;
    this.isIdle = !this.transform && !this.topLevel && !stripComponents;
  }

  /** Returns undefined if nothing of the name is left. */
  nameFor(given: string, kind: NameKind = 'member'): string | undefined {
    if (this.isIdle) return given;
    if (kind === 'symlink') return this.transform?.(given, kind) ?? given;
    const whole = withoutTrailingSlashes(given);
    const name = this.transform?.(whole, kind) ?? whole;
    const stripped = this.stripped(name || '.');
    if (this.topLevel === undefined) return stripped;
    if (stripped !== undefined) return this.underTopLevel(stripped, this.topLevel);
    // A folder that is stripped away gives the top level its metadata. Its listing would empty that.
    return given.endsWith('/') && !this.options.incremental ? this.topLevel : undefined;
  }

  /** A folder's listing, under the names that its files are restored with. */
  listingFor(folder: string, listing: string[]): string[] {
    return this.isIdle ? listing : renamedListing(listing, folder, (name) => this.nameFor(name)).listing;
  }

  /** The member as `tar -t --show-transformed-names` shows it. A name of which nothing is left is empty. */
  shown(member: Member): Member {
    const { name, type, linkTarget } = member;
    const staysAsItIs = this.isIdle && type !== 'hardlink' && !name.startsWith('/');
    if (type === 'label' || staysAsItIs) return member;
    const slash = name.endsWith('/') ? '/' : '';
    const shown = { ...member, name: this.relative(withoutTrailingSlashes(this.nameFor(name) ?? '')) + slash };
    if (type === 'hardlink') shown.linkTarget = this.relative(this.nameFor(linkTarget ?? '', 'hardlink') ?? '');
    if (type === 'symlink') shown.linkTarget = this.nameFor(linkTarget ?? '', 'symlink');
    return shown;
  }

  private relative(name: string): string {
    if (this.options.absoluteNames || !name.startsWith('/')) return name;
    return name.replace(/^\/+/, '') || '.';
  }

  private stripped(name: string): string | undefined {
    const { stripComponents } = this.options;
    if (!stripComponents) return name;
    return name.split('/').filter(Boolean).slice(stripComponents).join('/') || undefined;
  }

  private underTopLevel(name: string, topLevel: string): string {
    const inner = name.replace(/^(\.?(\/|$))+/, '');
    if (inner === '') return topLevel;
    return inner === topLevel || inner.startsWith(`${topLevel}/`) ? name : `${topLevel}/${inner}`;
  }
}
