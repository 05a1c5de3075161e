// Turns a plan's entries into the folders and files of one run.
import { excluder } from '../../archive/patterns.js';
import { lstatIfExists } from '../../archive/system/paths.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { hasSource, type MissedFolder, type Run } from '../records/run.js';
import { hostFailure, isHostFailure, type HostOptions } from '../hosts/host-command.js';
import { hostLister } from '../hosts/host-listing.js';
import { nameOfFolder, patternsFor, type HostFolder } from '../names/host-names.js';
import type { Plan, Stream } from '../plan/plan.js';
import { hasWildcard } from '../names/wildcard-names.js';
import { expand, listLocally, type Match } from '../tree/expand-wildcards.js';
import { isFifo, refusalOfStream } from './streams.js';

export interface Sources {
  folders: string[];
  hostFolders: HostFolder[];
  files: string[];
  streams: Stream[];
  /** The entries whose wildcards could not be expanded on their host, and the streams whose names are taken. */
  missed: MissedFolder[];
}

/** Each folder is an archive, whose number must fit in its label. */
const MAX_MATCHES = 5000;
const MAX_NAMED = 5;

/** Returns the folders' names in the catalog. Those of a plan still have their wildcards. */
export function namesOfFolders({ folders, hostFolders = [] }: Pick<Plan, 'folders' | 'hostFolders'>): string[] {
  return [...folders, ...hostFolders.map(nameOfFolder)];
}

/** Returns the names of the plan's folders and streams. */
export function namesOfSources(plan: Plan): string[] {
  return [...namesOfFolders(plan), ...(plan.streams ?? []).map(({ name }) => name)];
}

export function entriesAbsentFrom(run: Run, plan: Plan): string[] {
  return namesOfSources(plan).filter((entry) => !hasSource(run, entry));
}

/** Brackets and question marks are common in real names, so they are wildcards only if no such path exists. */
function isPattern(path: string): boolean {
  if (path.includes('*') || !hasWildcard(path)) return hasWildcard(path);
  return ignoring(['EACCES', 'ELOOP'], () => lstatIfExists(path)) === undefined;
}

class Expansion {
  constructor(
    private readonly plan: Plan,
    private readonly options: HostOptions,
  ) {}

  async localFolders(entry: string): Promise<string[]> {
    if (!isPattern(entry)) return [entry];
    const matches = this.withoutExcluded(await expand(entry, listLocally), undefined);
    const refuse = (reason: string): TapeError => new TapeError('ENOENT', `${entry} ${reason}. Nothing was written`);
    return this.foldersAmong(matches, entry, refuse);
  }

  async hostFolders(entry: HostFolder): Promise<HostFolder[]> {
    if (!hasWildcard(entry.path)) return [entry];
    const matches = this.withoutExcluded(await expand(entry.path, hostLister(entry, this.options)), entry.host);
    const paths = this.foldersAmong(matches, nameOfFolder(entry), (reason) => hostFailure(`it ${reason}`));
    return paths.map((path) => ({ ...entry, path }));
  }

  /** A pattern that matches nothing stays, and is then reported as any missing file is. */
  async files(entry: string): Promise<string[]> {
    if (!isPattern(entry)) return [entry];
    const matches = await expand(entry, listLocally);
    const folders = matches.filter(({ kind }) => kind === 'folder');
    this.warnOfLeftOut(entry, folders, 'folders', 'folders');
    const others = matches.filter(({ kind }) => kind !== 'folder');
    // A FIFO that turns up among the matches must not stop every backup.
    const fifos = new Set(others.filter(({ path }) => isFifo(path)));
    this.warnOfLeftOut(entry, [...fifos], 'FIFOs');
    const files = others.filter((match) => !fifos.has(match)).map(({ path }) => path);
    return files.length > 0 ? files : [entry];
  }

  private withoutExcluded(matches: Match[], host: string | undefined): Match[] {
    const isExcluded = excluder(patternsFor(host, this.plan.exclude));
    return matches.filter(({ path }) => !isExcluded(path));
  }

  private foldersAmong(matches: Match[], entry: string, refuse: (reason: string) => TapeError): string[] {
    const folders = matches.filter(({ kind }) => kind === 'folder').map(({ path }) => path);
    if (folders.length === 0) throw refuse('matches no folder; mount it, or correct the plan');
    if (folders.length > MAX_MATCHES) throw refuse(`matches over ${MAX_MATCHES} folders; name the one above them`);
    const others = matches.filter(({ kind }) => kind !== 'folder');
    this.warnOfLeftOut(entry, others, 'files or links', 'files');
    return folders;
  }

  private warnOfLeftOut(entry: string, matches: Match[], what: string, key?: 'files' | 'folders'): void {
    const isStoredAnyway = key !== undefined && this.plan[key].includes(entry);
    if (matches.length === 0 || isStoredAnyway) return;
    const names = matches.slice(0, MAX_NAMED).map(({ path }) => path);
    const more = matches.length > MAX_NAMED ? ` and ${matches.length - MAX_NAMED} more` : '';
    this.options.onNotice?.(`warning: ${entry} also matches ${what}, which it leaves out: ${names.join(', ')}${more}`);
  }
}

export async function findSources(plan: Plan, options: HostOptions): Promise<Sources> {
  const expansion = new Expansion(plan, options);
  const folders = new Set<string>();
  const files = new Set<string>();
  const hostFolders = new Map<string, HostFolder>();
  const missed: MissedFolder[] = [];
  for (const entry of plan.folders) for (const folder of await expansion.localFolders(entry)) folders.add(folder);
  for (const entry of plan.files) for (const file of await expansion.files(entry)) files.add(file);
  for (const entry of plan.hostFolders ?? []) {
    try {
      for (const folder of await expansion.hostFolders(entry)) hostFolders.set(nameOfFolder(folder), folder);
    } catch (error) {
      if (!isHostFailure(error)) throw error;
      missed.push({ folder: nameOfFolder(entry), reason: error.reason });
    }
  }
  const local = { folders: [...folders], files: [...files] };
  const streams: Stream[] = [];
  for (const stream of plan.streams ?? []) {
    const refused = refusalOfStream(stream.name, plan, local);
    if (refused) missed.push({ folder: stream.name, reason: refused.reason });
    else streams.push(stream);
  }
  return { ...local, hostFolders: [...hostFolders.values()], streams, missed };
}
