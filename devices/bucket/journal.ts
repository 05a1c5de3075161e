// A journal keeps something that changes, such as a tape's manifest, as a folder of numbered objects. The highest
// number counts. Each is written only if it does not exist, so of two writers that know the same entry, one fails.
import { TapeError } from '../../shared/system/errors.js';
import { checkConditionalWrites, FORMAT_VERSION, parsedObject, refuseNewerVersion } from './format.js';
import { JournalKeys, keyOf, type ListedEntry } from './journal-keys.js';
import { sha256Of, type Bucket } from './s3/bucket.js';

export interface Entry<State> {
  /** A random id of the lease, or of the single write, that made the entry. */
  writer: string;
  /** The host that has the lease, or null. */
  heldBy: string | null;
  state: State;
}

export interface LeaseTimes {
  /** The interval between renewals. */
  renewMs: number;
  /** A lease that has not been renewed for this long is checked in the bucket before any request is answered. */
  staleMs: number;
  /** A lease of this age, by the store's clock, may be taken over. */
  expiryMs: number;
}

export interface Latest<State> {
  listed: ListedEntry;
  entry: Entry<State>;
}

const CACHED_ENTRIES = 64;
const MAX_LISTINGS = 5;

function entryText(body: Entry<unknown>): string {
  return `${JSON.stringify({ version: FORMAT_VERSION, sha256: sha256Of(JSON.stringify(body)), body })}\n`;
}

/** An older entry is never taken in place of a damaged one: it could lack the last backup, and nobody would know. */
function parseEntry<State>(text: string, place: string): Entry<State> {
  const { version, sha256, body } = parsedObject(text) ?? {};
  refuseNewerVersion(version, place);
  if (body && sha256 === sha256Of(JSON.stringify(body))) return body as Entry<State>;
  const advice = 'restore it, or copy the whole prefix and then delete it, to go back to the entry before it';
  throw new TapeError('EBADMSG', `${place} is damaged; ${advice}`);
}

/** All the journals of one store. */
export class Journals {
  /** How many entries this process has written. */
  writes = 0;
  private readonly recent = new Map<string, { etag: string; text: string }>();
  private readonly keys: JournalKeys;
  private checked: { hasVersions: boolean } | undefined;

  constructor(
    readonly bucket: Bucket,
    readonly onWarning: (text: string) => void,
    readonly leaseTimes: LeaseTimes,
  ) {
    this.keys = new JournalKeys(bucket);
  }

  /** The check is made again once versions show, since Ceph ignores conditions as soon as they are turned on. */
  async checkBucket(): Promise<void> {
    const { hasVersions } = this.bucket;
    if (this.checked?.hasVersions === hasVersions) return;
    await checkConditionalWrites(this.bucket, this.onWarning);
    this.checked = { hasVersions };
  }

  /** The newest entry of each journal below a folder. */
  newestBelow(folder: string): Promise<ListedEntry[]> {
    return this.keys.newestBelow(folder);
  }

  /** The newest entry of one journal, or undefined if it is empty. */
  async newestOf(folder: string): Promise<ListedEntry | undefined> {
    return (await this.keys.entriesOf(folder)).at(-1);
  }

  /** Returns undefined for an empty journal. `known` saves a listing. */
  async latest<State>(folder: string, known?: ListedEntry): Promise<Latest<State> | undefined> {
    // Between a listing and the read, a busy writer may prune the entry.
    for (let listings = 0; listings < MAX_LISTINGS; listings++) {
      const listed = listings === 0 && known ? known : await this.newestOf(folder);
      if (!listed) return undefined;
      const entry = await this.read<State>(listed.key, listed.etag);
      if (entry) return { listed, entry };
    }
    const problem = `${this.bucket.url}/${folder} lists an entry that cannot be read`;
    throw new TapeError('EBADMSG', `${problem}; check the store, and try again`);
  }

  /** Returns undefined if the entry has been pruned. */
  async entryAt<State>(folder: string, number: number): Promise<Entry<State> | undefined> {
    return this.read(keyOf(folder, number));
  }

  /**
   * Writes an entry. Returns the numbers that the journal has afterwards, or undefined if the number is taken.
   * The write alone proves nothing, since a pruned number can be written again.
   */
  async append(folder: string, number: number, entry: Entry<unknown>): Promise<number[] | undefined> {
    await this.checkBucket();
    const key = keyOf(folder, number);
    const text = entryText(entry);
    const isWritten = (await this.bucket.putIfNew(key, text)) || (await this.bucket.getText(key)) === text;
    if (!isWritten) return undefined;
    this.writes++;
    await this.checkBucket();
    const entries = await this.keys.entriesOf(folder, number - 1);
    const newest = entries.at(-1);
    if (newest?.number === number) {
      this.remember(key, newest.etag, text);
      this.keys.startPruning(folder, entries);
    }
    return entries.map((listed) => listed.number);
  }

  private async read<State>(key: string, etag?: string): Promise<Entry<State> | undefined> {
    const cached = this.recent.get(key);
    const text = etag && cached?.etag === etag ? cached.text : await this.bucket.getText(key);
    if (text === undefined) return undefined;
    const entry = parseEntry<State>(text, `${this.bucket.url}/${key}`);
    if (etag) this.remember(key, etag, text);
    return entry;
  }

  private remember(key: string, etag: string, text: string): void {
    this.recent.set(key, { etag, text });
    const [oldest] = this.recent.keys();
    if (this.recent.size > CACHED_ENTRIES) this.recent.delete(oldest!);
  }
}
