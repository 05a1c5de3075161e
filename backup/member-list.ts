import { withoutTrailingSlashes } from '../archive/patterns.js';
import { childOf } from '../archive/system/folders.js';
import type { Member } from '../archive/tar/member.js';

/**
 * What one archive says about a name: `F` it holds the file, `D` the folder, `H` a hard link; `N` it is unchanged, so
 * an earlier level holds it; `M` it should have been stored, and was missed; `X` the plan excluded it.
 */
export type Standing = 'F' | 'D' | 'H' | 'N' | 'M' | 'X';

/** Marks a name that the backup had a problem with. */
const FLAWED = '!';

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
    const fields = text.split('\0');
    for (let i = 0; i < fields.length - 1; i++) {
      const [standing, name] = [fields[i]![0], fields[i]!.slice(1)];
      if (standing === FLAWED) list.flawed.add(name);
      else list.names.set(name, standing as Standing);
      if (standing === 'H') list.linkTargets.set(name, fields[++i]!);
    }
    return list;
  }

  add({ name: stored, type, linkTarget, listing }: Member): void {
    if (type === 'label') return;
    const name = withoutTrailingSlashes(stored);
    if (this.count++ === 0 && listing) this.folder = name === '.' ? '/' : `/${name}`;
    this.names.set(name, type === 'directory' ? 'D' : type === 'hardlink' ? 'H' : 'F');
    if (type === 'hardlink') this.linkTargets.set(name, linkTarget!);
    for (const entry of listing ?? []) {
      const child = name === '.' ? entry.slice(1) : childOf(name, entry.slice(1));
      this.names.set(child, entry[0] !== 'N' ? 'M' : this.isExcluded(`/${child}`) ? 'X' : 'N');
    }
  }

  addFlawed(name: string): void {
    this.flawed.add(withoutTrailingSlashes(name).replace(/^\/+/, '') || '.');
  }

  /** Each entry is its standing, its name and a NUL. A hard link's target follows it. */
  encode(): string {
    const entries = Array.from(
      this.names,
      ([name, standing]) => `${standing}${name}\0${standing === 'H' ? `${this.linkTargets.get(name)}\0` : ''}`,
    );
    return [...entries, ...Array.from(this.flawed, (name) => `${FLAWED}${name}\0`)].join('');
  }
}
