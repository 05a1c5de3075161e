// A folder for each run. Its run.json is written last, and only a run that has one counts.
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { z } from 'zod';
import { replaceFile, syncPath } from '../shared/system/durable-file.js';
import { ignoring, reasonOf, TapeError } from '../shared/system/errors.js';
import { tryLock } from '../shared/system/file-lock.js';
import { decodeName, encodeName } from '../shared/text/names.js';
import { readTextFile } from '../shared/text/text-file.js';
import { RUN_ID } from './labels.js';
import { MemberList } from './member-list.js';

const FORMAT_VERSION = 1;
const ID = new RegExp(`^${RUN_ID}$`);

const ARCHIVE = z.object({
  label: z.string(),
  /** Null for the archive of the plan's single files. */
  folder: z.string().nullable(),
  volumes: z.array(z.object({ tape: z.string(), file: z.int().nonnegative() })).min(1),
  members: z.int(),
  /** Of the archive up to its end blocks, without the headers of later volumes. */
  bytes: z.int(),
  sha256: z.string(),
});
const RUN = z.object({
  id: z.string().regex(ID),
  time: z.string(),
  level: z.int(),
  base: z.string().regex(ID).nullable(),
  /** Files that were not stored exactly. */
  problems: z.int(),
  archives: z.array(ARCHIVE),
});

export type CatalogArchive = z.infer<typeof ARCHIVE>;
/** Where one volume of an archive starts. */
export type Place = CatalogArchive['volumes'][number];
export type Run = z.infer<typeof RUN>;

function damaged(path: string, why: string): TapeError {
  return new TapeError(
    'ERR_CATALOG',
    `${path} cannot be used (${why}); delete that run's folder, then run "tapewire restore --rebuild-catalog"`,
  );
}

export class Catalog {
  /** Oldest first. */
  runs: Run[];

  constructor(readonly folder: string) {
    this.runs = this.runFolders()
      .filter((id) => existsSync(this.runFile(id)))
      .map((id) => this.readRun(id));
  }

  /** Runs `work` as the catalog's only writer. */
  static async change<T>(folder: string, work: (catalog: Catalog) => Promise<T>): Promise<T> {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const lock = openSync(join(folder, 'lock'), 'a');
    try {
      if (!tryLock(lock)) {
        throw new TapeError('EBUSY', `another backup is using the catalog ${folder}; wait until it has ended`);
      }
      const catalog = new Catalog(folder);
      for (const id of catalog.runFolders()) if (!catalog.find(id)) rmSync(join(folder, id), { recursive: true });
      return await work(catalog);
    } finally {
      closeSync(lock);
    }
  }

  find(id: string | null): Run | undefined {
    return this.runs.find((run) => run.id === id);
  }

  /** The run and all that it builds on, oldest first. Undefined if one of them is gone. */
  chainOf(run: Run): Run[] | undefined {
    if (run.base === null) return [run];
    const base = this.find(run.base);
    const earlier = base && base.id < run.id ? this.chainOf(base) : undefined;
    return earlier && [...earlier, run];
  }

  snapshotFile(id: string, part: number): string {
    return join(this.folder, id, `${part}.snar`);
  }

  readMembers(id: string, part: number): MemberList {
    const path = this.membersFile(id, part);
    try {
      return MemberList.decode(decodeName(gunzipSync(readFileSync(path))));
    } catch (error) {
      throw damaged(path, reasonOf(error));
    }
  }

  async saveMembers(id: string, part: number, members: MemberList): Promise<void> {
    mkdirSync(join(this.folder, id), { recursive: true });
    await replaceFile(this.membersFile(id, part), gzipSync(encodeName(members.encode())));
  }

  async commit(run: Run): Promise<void> {
    await replaceFile(this.runFile(run.id), `${JSON.stringify({ version: FORMAT_VERSION, ...run }, null, 2)}\n`);
    await syncPath(this.folder);
    this.runs = [...this.runs, run].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  async forget(id: string): Promise<void> {
    rmSync(this.runFile(id));
    await syncPath(join(this.folder, id));
    rmSync(join(this.folder, id), { recursive: true });
    this.runs = this.runs.filter((run) => run.id !== id);
  }

  private runFolders(): string[] {
    return (ignoring(['ENOENT'], () => readdirSync(this.folder)) ?? []).filter((name) => ID.test(name)).sort();
  }

  private runFile(id: string): string {
    return join(this.folder, id, 'run.json');
  }

  private membersFile(id: string, part: number): string {
    return join(this.folder, id, `${part}.members.gz`);
  }

  private readRun(id: string): Run {
    const path = this.runFile(id);
    let content: { version?: unknown } | null;
    try {
      content = JSON.parse(readTextFile(path, 'the catalog file')) as typeof content;
    } catch (error) {
      throw damaged(path, reasonOf(error));
    }
    if (Number(content?.version) > FORMAT_VERSION) {
      throw new TapeError(
        'ERR_CATALOG',
        `${path} has format version ${Number(content?.version)}, and this Tapewire reads ${FORMAT_VERSION}; upgrade Tapewire`,
      );
    }
    const { data, error } = RUN.extend({ version: z.literal(FORMAT_VERSION), id: z.literal(id) }).safeParse(content);
    if (!data) throw damaged(path, `its field "${error.issues[0]?.path.join('.')}" is bad`);
    return data;
  }
}
