// Lists and prunes the entries of journals. In a bucket that keeps versions, each pruned entry leaves a delete marker,
// which slows every listing that passes it. So a journal is listed from its floor, below which all has been pruned.
import { FORMAT_VERSION, parsedObject } from './format.js';
import type { Bucket } from './s3/bucket.js';
import type { ListedObject } from './s3/list-page.js';

export interface ListedEntry extends ListedObject {
  folder: string;
  number: number;
}

const ENTRY_KEY = /^(.+\/)(\d{12})\.json$/s;
/** Old entries are deleted in batches. The last few stay, for the day when the newest is damaged. */
const PRUNE_AT = 10;
const KEPT = 3;
const MAX_KEYS_PER_DELETE = 1000;
/** The floor is noted for other processes whenever it passes a multiple of this. */
const NOTED_EVERY = 100;

export const padded = (number: number): string => String(number).padStart(12, '0');
export const keyOf = (folder: string, number: number): string => `${folder}${padded(number)}.json`;
const noteKeyOf = (folder: string): string => `floors/${folder.slice(0, -1)}.json`;

export class JournalKeys {
  private readonly floors = new Map<string, number>();
  private readonly pruning = new Set<string>();

  constructor(private readonly bucket: Bucket) {}

  /** The newest entry of each journal below a folder. */
  async newestBelow(folder: string): Promise<ListedEntry[]> {
    const newest = new Map<string, ListedEntry>();
    for await (const listed of this.entriesBelow(folder)) {
      const known = newest.get(listed.folder);
      if (!known || known.number < listed.number) newest.set(listed.folder, listed);
    }
    return [...newest.values()];
  }

  /** Returns a journal's entries, oldest first. The one numbered `atLeastFrom` is among them if it exists. */
  async entriesOf(folder: string, atLeastFrom = Infinity): Promise<ListedEntry[]> {
    const floor = Math.min(this.floors.get(folder) ?? (await this.notedFloor(folder)), atLeastFrom);
    let entries = await this.entriesFrom(folder, floor);
    // A floor is only a hint: the prefix may have been put back to an older state.
    if (entries.length === 0 && floor > 1) entries = await this.entriesFrom(folder, 1);
    this.floors.set(folder, entries[0]?.number ?? 1);
    return entries;
  }

  /** Nobody waits for this, so that it cannot hold up a lease's renewal. After a failure, a later write prunes. */
  startPruning(folder: string, entries: ListedEntry[]): void {
    if (entries.length < PRUNE_AT || this.pruning.has(folder)) return;
    this.pruning.add(folder);
    void this.prune(folder, entries.slice(0, -KEPT).slice(0, MAX_KEYS_PER_DELETE))
      .catch(() => undefined)
      .then(() => this.pruning.delete(folder));
  }

  private async prune(folder: string, old: ListedEntry[]): Promise<void> {
    const keys = old.map(({ key }) => key);
    await this.bucket.remove(keys, { isTidying: true });
    const floor = old.at(-1)!.number + 1;
    if (Math.floor(floor / NOTED_EVERY) === Math.floor(old[0]!.number / NOTED_EVERY)) return;
    const note = `${JSON.stringify({ version: FORMAT_VERSION, floor })}\n`;
    await this.bucket.putText(noteKeyOf(folder), note, { isTidying: true });
  }

  private async notedFloor(folder: string): Promise<number> {
    const { floor } = parsedObject((await this.bucket.getText(noteKeyOf(folder))) ?? '') ?? {};
    return Number.isSafeInteger(floor) ? (floor as number) : 1;
  }

  private async entriesFrom(folder: string, floor: number): Promise<ListedEntry[]> {
    const entries: ListedEntry[] = [];
    const after = floor > 1 ? keyOf(folder, floor - 1) : undefined;
    for await (const listed of this.entriesBelow(folder, after)) if (listed.folder === folder) entries.push(listed);
    return entries.sort((a, b) => a.number - b.number);
  }

  private async *entriesBelow(folder: string, after?: string): AsyncGenerator<ListedEntry> {
    for await (const page of this.bucket.list(folder, after)) {
      for (const object of page) {
        const [, own, number] = ENTRY_KEY.exec(object.key) ?? [];
        if (own !== undefined) yield { ...object, folder: own, number: Number(number) };
      }
    }
  }
}
