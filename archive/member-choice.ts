import type { Reporter } from './reporter.js';
import { checkOccurrence, ChosenNames, OccurrenceCounter } from './occurrences.js';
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
  /** Takes only this occurrence of each of `members`, counted from 1. Reading may then stop before the end. */
  occurrence?: number;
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
  /** Set if only one occurrence is asked for. */
  counter: OccurrenceCounter | undefined;
}

const ANYWHERE: Choice = { cwd: undefined };

/** Decides which members of an archive the options ask for. */
export class MemberChoice {
  private readonly asked = new Map<NameSet, Map<string, Asked>>();
  private readonly unseen = new Set<Asked>();
  /** The names whose wanted occurrence may have more members to come. */
  private readonly unfinished = new Set<Asked>();
  private readonly chosenNames: ChosenNames | undefined;
  private readonly isExcluded: (name: string) => boolean;
  private readonly since: bigint | undefined;
  /** Matches the starting file, until that has been seen. */
  private awaited: NameSet | undefined;

  constructor(private readonly options: ChoiceOptions) {
    const { members = [], wildcards, startingFile, occurrence } = options;
    if (occurrence !== undefined) checkOccurrence(occurrence, members.length > 0);
    this.chosenNames = occurrence === undefined ? undefined : new ChosenNames();
    const sets = new NameSets({ wildcards });
    for (const [rank, member] of members.entries()) {
      const given = typeof member === 'string' ? { name: member } : member;
      const isPattern = given.wildcards ?? wildcards ?? false;
      const counter = occurrence
        ? new OccurrenceCounter(given.name, { ...given, wildcards: isPattern }, occurrence)
        : undefined;
      this.ask(sets.setFor(given), { name: given.name, cwd: given.cwd, rank, isPattern, counter });
    }
    this.isExcluded = excluderFor(options);
    this.since = nanosecondsOf(options.newer ?? options.newerMtime);
    this.awaited = startingFile === undefined ? undefined : new NameSet([startingFile], { wildcards });
  }

  /** Whether no later member can be chosen. */
  get isComplete(): boolean {
    return this.chosenNames !== undefined && this.unfinished.size === 0;
  }

  /** Call for each member in order. Returns undefined if the member is not chosen. */
  choose(member: Member): Choice | undefined {
    const choice = this.chooseByOptions(member);
    return this.chosenNames?.admit(member, choice !== undefined) === false ? undefined : choice;
  }

  /** For a hard link's target. Applies only the names, the exclusions and the occurrence, and changes no state. */
  choiceFor(name: string): Choice | undefined {
    if (this.chosenNames?.hasDataOf(name) === false) return undefined;
    return this.choiceAmong(this.askedFor(name), name);
  }

  reportUnseen(reporter: Reporter): void {
    const { startingFile } = this.options;
    if (this.awaited && startingFile) reporter.reportProblem(startingFile, 'ERR_NOT_FOUND', 'not found in the archive');
    for (const { name, isPattern, counter } of this.unseen) {
      if (counter?.count) {
        const reason = `occurrence ${this.options.occurrence} is not in the archive, which has only ${counter.count}`;
        reporter.reportProblem(name, 'ERR_NOT_FOUND', reason);
        continue;
      }
      const hint = !isPattern && /[*?[]/.test(name) ? '; a pattern needs --wildcards' : '';
      reporter.reportProblem(name, 'ERR_NOT_FOUND', `not found in the archive${hint}`);
    }
  }

  private chooseByOptions(member: Member): Choice | undefined {
    const { name, mtime } = member;
    const isStart = this.awaited !== undefined && this.awaited.matches(name).length > 0;
    if (isStart) this.awaited = undefined;
    if (this.awaited) return undefined;
    const matches = this.askedFor(name).filter((match) => this.meet(match, member));
    if (this.since !== undefined && mtime < this.since) return undefined;
    return this.choiceAmong(matches, name) ?? (isStart && !this.isExcluded(name) ? ANYWHERE : undefined);
  }

  /** Notes that a name matches the member. Returns false if this is not the wanted occurrence. */
  private meet(asked: Asked, member: Member): boolean {
    const { counter } = asked;
    counter?.meet(member);
    if (counter?.isPast) this.unfinished.delete(asked);
    const isWanted = counter?.isAtWanted ?? true;
    if (isWanted) this.unseen.delete(asked);
    return isWanted;
  }

  private ask(set: NameSet, asked: Asked): void {
    const byEntry = this.asked.get(set) ?? new Map<string, Asked>();
    this.asked.set(set, byEntry);
    const entry = set.add(asked.name);
    if (byEntry.has(entry)) return;
    byEntry.set(entry, asked);
    this.unseen.add(asked);
    if (asked.counter) this.unfinished.add(asked);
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
