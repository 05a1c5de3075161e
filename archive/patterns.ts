// Sets of names and patterns, with GNU tar's rules for matching them.
import { usageError } from '../shared/system/errors.js';
import { compile, longestPlainText, matchesTokens, type MatchFlags, type Token } from '../shared/text/wildcards.js';

export interface MatchRules {
  /** Treats the text as a shell pattern. The default is true for an exclusion, and false for a member's name. */
  wildcards?: boolean | undefined;
  /** Matches only from the start of a name. The default is false for an exclusion, and true for a member's name. */
  anchored?: boolean | undefined;
  ignoreCase?: boolean | undefined;
  /** Whether `*` and `?` match a slash. True by default. */
  wildcardsMatchSlash?: boolean | undefined;
  /** Whether a folder stands for all that is in it. True by default. */
  recursion?: boolean | undefined;
}

export type Exclusion = string | ({ pattern: string } & MatchRules);

export interface ExcludeOptions {
  /** Shell patterns. Each may match from any component of a name, unless its own rules say otherwise. */
  exclude?: Exclusion[];
  /** Leaves out the files of version control systems, such as `.git`. */
  excludeVcs?: boolean;
  /** Leaves out editors' backups and locks, such as `notes~`. */
  excludeBackups?: boolean;
}

const VCS_NAMES = [
  ['CVS', '.cvsignore', 'RCS', 'SCCS', '.svn', '_darcs'],
  ['.git', '.gitignore', '.gitattributes', '.gitmodules'],
  ['.arch-ids', '{arch}', '=RELEASE-ID', '=meta-update', '=update'],
  ['.bzr', '.bzrignore', '.bzrtags'],
  ['.hg', '.hgignore', '.hgtags'],
].flat();
const BACKUP_PATTERNS = ['.#*', '*~', '#*#'];

export function withoutTrailingSlashes(name: string): string {
  let end = name.length;
  while (end > 1 && name[end - 1] === '/') end--;
  return name.slice(0, end);
}

/** Names and patterns that share their rules. It matches members' names unless the rules say otherwise. */
export class NameSet {
  private readonly literals = new Set<string>();
  private readonly patterns = new Map<string, { tokens: Token[]; plainText: string }>();
  private readonly reach: MatchFlags;
  private longestLiteral = 0;

  constructor(
    names: readonly string[],
    private readonly rules: MatchRules,
  ) {
    this.reach = { orFolder: rules.recursion ?? true, passesSlashes: rules.wildcardsMatchSlash ?? true };
    for (const name of names) this.add(name);
  }

  get all(): string[] {
    return [...this.literals, ...this.patterns.keys()];
  }

  /** Every matching name contains one of these strings. */
  get plainTexts(): string[] {
    return [...this.literals, ...[...this.patterns.values()].map(({ plainText }) => plainText)];
  }

  /** Returns the entry under which `matches` reports this name. */
  add(name: string): string {
    if (typeof name !== 'string') throw usageError('an exclusion needs its pattern, and a member its name, as text');
    const entry = this.tidied(name);
    if (this.rules.wildcards && /[*?[\\]/.test(entry)) {
      const tokens = compile(entry);
      this.patterns.set(entry, { tokens, plainText: longestPlainText(tokens) });
    } else {
      this.literals.add(entry);
      this.longestLiteral = Math.max(this.longestLiteral, entry.length);
    }
    return entry;
  }

  /** The entries that match the name. */
  matches(given: string): string[] {
    const name = this.tidied(given);
    const found: string[] = [];
    let start = 0;
    do {
      this.findLiterals(name, start, found);
      this.findPatterns(name, start, found);
      start = name.indexOf('/', start) + 1;
    } while (start > 0 && this.rules.anchored === false);
    return found;
  }

  private tidied(name: string): string {
    return withoutTrailingSlashes(this.rules.ignoreCase ? name.toLowerCase() : name);
  }

  private findLiterals(name: string, start: number, found: string[]): void {
    for (let end = start; end - start < this.longestLiteral && end < name.length;) {
      const slash = this.reach.orFolder ? name.indexOf('/', end + 1) : -1;
      end = slash < 0 ? name.length : slash;
      const folderOrWhole = name.slice(start, end);
      if (this.literals.has(folderOrWhole)) found.push(folderOrWhole);
    }
  }

  private findPatterns(name: string, start: number, found: string[]): void {
    for (const [pattern, { tokens, plainText }] of this.patterns) {
      // Most names fail this test, which takes far less time than matching.
      if (!name.includes(plainText, start)) continue;
      if (matchesTokens(tokens, [...name.slice(start)], this.reach)) found.push(pattern);
    }
  }
}

/** Keeps a `NameSet` for each combination of rules. */
export class NameSets {
  private readonly byRules = new Map<string, NameSet>();

  constructor(private readonly defaults: MatchRules) {}

  get all(): NameSet[] {
    return [...this.byRules.values()];
  }

  setFor(given: MatchRules): NameSet {
    const { ignoreCase, wildcardsMatchSlash, recursion } = given;
    const { wildcards = this.defaults.wildcards, anchored = this.defaults.anchored } = given;
    const rules = { wildcards, anchored, ignoreCase, wildcardsMatchSlash, recursion };
    const key = Object.values(rules).join();
    const set = this.byRules.get(key) ?? new NameSet([], rules);
    this.byRules.set(key, set);
    return set;
  }
}

export function excluder(exclusions: readonly Exclusion[] = []): (name: string) => boolean {
  if (exclusions.length === 0) return () => false;
  const sets = new NameSets({ wildcards: true, anchored: false });
  for (const exclusion of exclusions) {
    const given = typeof exclusion === 'string' ? { pattern: exclusion } : exclusion;
    sets.setFor(given).add(given.pattern);
  }
  const { all } = sets;
  return (name) => all.some((set) => set.matches(name).length > 0);
}

export function excluderFor({ exclude = [], excludeVcs, excludeBackups }: ExcludeOptions): (name: string) => boolean {
  const standard = [...(excludeVcs ? VCS_NAMES : []), ...(excludeBackups ? BACKUP_PATTERNS : [])];
  return excluder([...exclude, ...standard.map((pattern) => ({ pattern, recursion: false }))]);
}
