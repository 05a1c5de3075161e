import type { Reporter } from './reporter.js';
import { excluderFor, NameSet, NameSets, type ExcludeOptions, type MatchRules } from './patterns.js';
import { nanosecondsOf, type Member, type Timestamp } from './tar/member.js';

/** `cwd` is the folder in which the member is restored or compared, relative to the `cwd` option. */
export type MemberName = string | ({ name: string; cwd?: string | undefined } & MatchRules);

export interface ChoiceOptions extends ExcludeOptions {
  /** Only these members, and what lies in them. A name that is not in the archive is a problem. */
  members?: MemberName[];
  /** Treats `members` as shell patterns. */
  wildcards?: boolean;
  /** Only members modified since then. */
  newer?: Timestamp;
  /** Same as `newer`, since an archive stores only the modification time. */
  newerMtime?: Timestamp;
  /** Skips the members before the first of this name. */
  startingFile?: string;
}

/** The folder in which a chosen member is restored or compared. */
export interface Choice {
  cwd: string | undefined;
}

interface Asked extends Choice {
  name: string;
  /** The name's position in `members`. Of several names that match a member, the first decides. */
  rank: number;
  isPattern: boolean;
}

const ANYWHERE: Choice = { cwd: undefined };

/** Decides which members of an archive the options ask for. */
export class MemberChoice {
  private readonly asked = new Map<NameSet, Map<string, Asked>>();
  private readonly unseen = new Set<Asked>();
  private readonly isExcluded: (name: string) => boolean;
  private readonly since: bigint | undefined;
  /** Matches the starting file, until that has been seen. */
  private awaited: NameSet | undefined;

  constructor(private readonly options: ChoiceOptions) {
    const { members = [], wildcards, startingFile } = options;
    const sets = new NameSets({ wildcards });
    for (const [rank, member] of members.entries()) {
      const given = typeof member === 'string' ? { name: member } : member;
      const isPattern = given.wildcards ?? wildcards ?? false;
      this.ask(sets.setFor(given), { name: given.name, cwd: given.cwd, rank, isPattern });
    }
    this.isExcluded = excluderFor(options);
    this.since = nanosecondsOf(options.newer ?? options.newerMtime);
    this.awaited = startingFile === undefined ? undefined : new NameSet([startingFile], { wildcards });
  }

  /** Call for each member in order. Returns undefined if the member is not chosen. */
  choose({ name, mtime }: Member): Choice | undefined {
    const isStart = this.awaited !== undefined && this.awaited.matches(name).length > 0;
    if (isStart) this.awaited = undefined;
    if (this.awaited) return undefined;
    const matches = this.askedFor(name);
    for (const match of matches) this.unseen.delete(match);
    if (this.since !== undefined && mtime < this.since) return undefined;
    return this.choiceAmong(matches, name) ?? (isStart && !this.isExcluded(name) ? ANYWHERE : undefined);
  }

  /** Applies only the names and exclusions, and changes no state. */
  choiceFor(name: string): Choice | undefined {
    return this.choiceAmong(this.askedFor(name), name);
  }

  reportUnseen(reporter: Reporter): void {
    const { startingFile } = this.options;
    if (this.awaited && startingFile) reporter.reportProblem(startingFile, 'ERR_NOT_FOUND', 'not found in the archive');
    for (const { name, isPattern } of this.unseen) {
      const hint = !isPattern && /[*?[]/.test(name) ? '; a pattern needs --wildcards' : '';
      reporter.reportProblem(name, 'ERR_NOT_FOUND', `not found in the archive${hint}`);
    }
  }

  private ask(set: NameSet, asked: Asked): void {
    const byEntry = this.asked.get(set) ?? new Map<string, Asked>();
    this.asked.set(set, byEntry);
    const entry = set.add(asked.name);
    if (byEntry.has(entry)) return;
    byEntry.set(entry, asked);
    this.unseen.add(asked);
  }

  private askedFor(name: string): Asked[] {
    const matches: Asked[] = [];
    for (const [set, byEntry] of this.asked) {
      matches.push(...set.matches(name).flatMap((entry) => byEntry.get(entry) ?? []));
    }
    return matches.sort((a, b) => a.rank - b.rank);
  }

  private choiceAmong([first]: Asked[], name: string): Choice | undefined {
    const choice = this.asked.size === 0 ? ANYWHERE : first;
    return choice && !this.isExcluded(name) ? choice : undefined;
  }
}
