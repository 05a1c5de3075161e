// A hard link's entry has no checksums. They are in the entry of its target, which lies earlier in the same index.
import { KIND, type Entry } from '../records/entries.js';
import type { Part } from '../records/run.js';
import type { EntrySource } from './chain-walk.js';

export class LinkedData {
  private readonly targetsByPart = new Map<Part, Map<string, Entry>>();

  constructor(private readonly entriesOf: EntrySource) {}

  /** Returns the entry that has the data. The index of a damaged archive may have a link, and lack that entry. */
  dataOf({ part, entry }: { part: Part; entry: Entry }): Entry | undefined {
    if (entry.standing !== KIND.hardLink) return entry;
    const targets = this.targetsByPart.get(part) ?? this.readTargets(part);
    this.targetsByPart.set(part, targets);
    return targets.get(entry.target ?? '');
  }

  private readTargets(part: Part): Map<string, Entry> {
    const names = new Set<string>();
    for (const { target } of this.entriesOf(part)) if (target !== undefined) names.add(target);
    const targets = new Map<string, Entry>();
    for (const entry of this.entriesOf(part)) {
      if (entry.standing === KIND.file && names.has(entry.name)) targets.set(entry.name, entry);
      if (targets.size === names.size) break;
    }
    return targets;
  }
}
