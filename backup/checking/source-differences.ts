// What a comparison of a backup with its source finds.

/**
 * - `changed`: its content, type, link target, mode, owner or attributes differ.
 * - `new`: it has come since the backup, to the disk or to the plan.
 * - `missed`: the backup could not store it, or not exactly, or has lost it.
 * - `unreadable`: it cannot be read now.
 * - `excluded`, `mount`: the backup has left it out.
 * - `uncompared`: it is on another host, or the catalog has nothing to compare it with.
 * - `gone`: only the backup has it. This kind alone is no loss.
 */
export type DifferenceKind = 'changed' | 'new' | 'missed' | 'unreadable' | 'excluded' | 'mount' | 'uncompared' | 'gone';

export interface Finding {
  kind: DifferenceKind;
  reason: string;
}

/** A difference that names a folder stands for all that is in it, unless only the folder's own metadata differs. */
export interface Difference extends Finding {
  /** As in an index. `shownName` converts it to the form that users type. */
  name: string;
}

export interface SourceComparison {
  /** How many files, links and devices were compared. */
  files: number;
  /** How much was read of them. */
  bytes: number;
  /** How many names would be lost with the source. Those that are `gone` do not count. */
  differences: number;
  kinds: Partial<Record<DifferenceKind, number>>;
}
