import pMap from 'p-map';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { SERVER_OWNER } from '../tape-user.js';
import { sortedTapeNames, TAPE_NAME } from '../virtual/names.js';
import { DEFAULT_SETTINGS } from '../virtual/tape-settings.js';
import { MAX_SEGMENTS, type StoredTape, type TapeLayout } from '../virtual/tape-store.js';
import { tapesWithCommits } from './commit-note.js';
import type { ListedEntry } from './journal-keys.js';
import type { Journals } from './journal.js';
import { endOf, newestName, type Manifest } from './manifest.js';
import { PARALLEL_REQUESTS } from './s3/bucket.js';
import { TAPES_FOLDER, tapeResource } from './tape-lease.js';

/** Up to this many names are listed one by one. */
const FEW_NAMES = 32;

const NO_FILES: TapeLayout = { files: [], fileCount: 0, writing: false };

interface Summary {
  /** Identifies the journal entry that the summary was made from. */
  version: string;
  /** A deleted tape has none. */
  tape: StoredTape | undefined;
  layout: TapeLayout;
}

const nameOf = ({ folder }: ListedEntry): string => folder.slice(TAPES_FOLDER.length, -1);
const versionOf = ({ key, etag }: ListedEntry): string => `${key} ${etag}`;

function layoutOf({ stretches, fileEnds }: Manifest): TapeLayout {
  const end = endOf(stretches);
  const fileCount = end.file + Number(stretches.at(-1)?.marks === 0);
  const ends = [...fileEnds, end.bytes].slice(0, Math.min(fileCount, MAX_SEGMENTS));
  const files = ends.map((bytes, file) => bytes - (ends[file - 1] ?? 0));
  return { files, fileCount, writing: false, version: newestName(stretches) };
}

function unusable(name: string, problem: string): StoredTape {
  return { name, imageBytes: 0, inBucket: true, ...DEFAULT_SETTINGS, owner: SERVER_OWNER, problem };
}

/** Lists the tapes of a bucket. A manifest is read again only when it has changed. */
export class TapeListing {
  private readonly summaries = new Map<string, Summary>();

  constructor(private readonly journals: Journals) {}

  async tapes(names?: string[]): Promise<StoredTape[]> {
    // The notes come first, or a tape that is made between the two listings would look lost.
    const committed = names ? [] : await tapesWithCommits(this.journals.bucket);
    const newest = await this.newestEntries(names);
    const summaries = await pMap(newest, (listed) => this.summaryOf(listed), PARALLEL_REQUESTS);
    const byName = new Map(summaries.flatMap(({ tape }) => (tape ? [[tape.name, tape]] : [])));
    const listed = new Set(newest.map(nameOf));
    for (const name of committed.filter((each) => TAPE_NAME.test(each) && !listed.has(each))) {
      byName.set(name, unusable(name, 'its manifests are lost from the bucket'));
    }
    return sortedTapeNames([...byName.keys()]).map((name) => byName.get(name)!);
  }

  layoutOf(name: string): TapeLayout {
    return this.summaries.get(name)?.layout ?? NO_FILES;
  }

  private async newestEntries(names: string[] | undefined): Promise<ListedEntry[]> {
    const possible = names && [...new Set(names)].filter((name) => TAPE_NAME.test(name));
    if (possible && possible.length <= FEW_NAMES) {
      const few = await pMap(possible, (name) => this.journals.newestOf(tapeResource(name).folder), PARALLEL_REQUESTS);
      return few.filter((listed) => listed !== undefined);
    }
    const all = await this.journals.newestBelow(TAPES_FOLDER);
    return all.filter((listed) => possible?.includes(nameOf(listed)) ?? TAPE_NAME.test(nameOf(listed)));
  }

  private async summaryOf(listed: ListedEntry): Promise<Summary> {
    const name = nameOf(listed);
    const known = this.summaries.get(name);
    if (known?.version === versionOf(listed)) return known;
    const summary = { version: versionOf(listed), ...(await this.describe(name, listed)) };
    this.summaries.set(name, summary);
    return summary;
  }

  private async describe(name: string, listed: ListedEntry): Promise<Omit<Summary, 'version'>> {
    try {
      const manifest = (await this.journals.latest<Manifest>(listed.folder, listed))?.entry.state;
      if (!manifest || manifest.deleted) return { tape: undefined, layout: NO_FILES };
      const imageBytes = endOf(manifest.stretches).offset;
      return { tape: { name, imageBytes, inBucket: true, ...manifest.settings }, layout: layoutOf(manifest) };
    } catch (error) {
      // One damaged tape must not hide the others. An outage must not pass for damage.
      if (!hasCode(error, 'EBADMSG', 'ENOTSUP')) throw error;
      return { tape: unusable(name, reasonOf(error)), layout: NO_FILES };
    }
  }
}
