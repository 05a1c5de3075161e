import { withoutTrailingSlashes } from '../archive/patterns.js';
import { childOf } from '../archive/system/folders.js';
import type { Member, MemberType } from '../archive/tar/member.js';

/**
 * What one archive says about a name: `F` it holds the file, `D` the folder, `H` a hard link; `N` it is unchanged, so
 * an earlier level holds it; `M` it should have been stored, and was missed; `X` the plan excluded it.
 */
export type Standing = 'F' | 'D' | 'H' | 'N' | 'M' | 'X';

/** Marks a name that the backup had a problem with. */
const FLAWED = '!';

function standingOf(type: MemberType): Standing {
  if (type === 'directory') return 'D';
  return type === 'hardlink' ? 'H' : 'F';
}

/** Every name that existed when an archive was made. A restore is planned from these, without the tapes. */
export class MemberList {
  readonly names = new Map<string, Standing>();
  readonly linkTargets = new Map<string, string>();
  readonly flawed = new Set<string>();
  count = 0;
  /** The first member, if it is a folder with a listing. */
  folder: string | null = null;

  /** A listing gives an excluded name as unchanged, so only the backup itself can tell the two apart. */
  constructor(private readonly isExcluded: (path: string) => boolean = () => false) {}

  static decode(text: string): MemberList {
    const list = new MemberList();
    const fields = text.split('\0').slice(0, -1).values();
    for (const field of fields) {
      const standing = field.charAt(0);
      const name = field.slice(1);
      if (standing === FLAWED) list.flawed.add(name);
      else list.names.set(name, standing as Standing);
      if (standing !== 'H') continue;
      const target = fields.next();
      list.linkTargets.set(name, target.value ?? '');
    }
    return list;
  }

  add({ name: stored, type, linkTarget = '', listing }: Member): void {
    if (type === 'label') return;
    const name = withoutTrailingSlashes(stored);
    if (this.count === 0 && listing) this.folder = name === '.' ? '/' : `/${name}`;
    this.count++;
    this.names.set(name, standingOf(type));
    if (type === 'hardlink') this.linkTargets.set(name, linkTarget);
    for (const entry of listing ?? []) {
      const child = name === '.' ? entry.slice(1) : childOf(name, entry.slice(1));
      // A name that is to be stored counts as missed until its own member comes.
      if (entry[0] !== 'N') this.names.set(child, 'M');
      else this.names.set(child, this.isExcluded(`/${child}`) ? 'X' : 'N');
    }
  }

  addFlawed(name: string): void {
    this.flawed.add(withoutTrailingSlashes(name).replace(/^\/+/, '') || '.');
  }

  /** Each entry is its standing, its name and a NUL. A hard link's target follows it. */
  encode(): string {
    const fields: string[] = [];
    for (const [name, standing] of this.names) {
      fields.push(`${standing}${name}\0`);
      if (standing === 'H') fields.push(`${this.linkTargets.get(name)}\0`);
    }
    for (const name of this.flawed) fields.push(`${FLAWED}${name}\0`);
    return fields.join('');
  }
}
