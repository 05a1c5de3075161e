// The archives of this machine: one for each folder, and one for the single files.
import { excluder } from '../../archive/patterns.js';
import { linkKeyOf } from '../../archive/storing/hard-links.js';
import type { SourceHooks } from '../../archive/storing/store-sources.js';
import { realPathOf, typeOf, type FileFacts } from '../../archive/system/folders.js';
import { MountPoints, type Mount } from '../../archive/system/mount-points.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { letClockTick, type DirtyPages } from '../../archive/walking/file-clock.js';
import { TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName } from '../catalog/entries.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { LineWriter } from '../catalog/line-file.js';
import type { CatalogArchive } from '../catalog/run.js';
import type { Plan } from '../plan/plan.js';
import { mountsOfFiles } from '../sources/file-mounts.js';
import { innerMountsOf, mountRule, nestedTest } from '../sources/inner-mounts.js';
import { factsOfSource } from '../sources/local-checks.js';
import type { OwnFiles } from '../sources/own-files.js';
import { ChangeFinder } from './change-finder.js';
import type { EarlierState, SnapshotLine } from './earlier-state.js';
import type { PartWriter } from './part-writer.js';

/** What the writing of one archive needs. */
export interface PartInHand {
  plan: Plan;
  writer: PartWriter;
  /** Its files in the catalog. */
  paths: Record<'index' | 'snapshot', string>;
  /** Fills with the mounts that the job reports as lost. */
  lostMounts: string[];
  /** Makes the job's problems known to the index too. */
  noteProblemsIn(index: IndexBuilder): void;
}

/** What all of a run's archives of this machine share. */
export interface LocalTree {
  folders: ReadonlySet<string>;
  ownFiles: OwnFiles;
  dirtyPages: DirtyPages;
}

function hooksFor(
  index: IndexBuilder,
  { dirtyPages }: LocalTree,
): SourceHooks & { wanted: NonNullable<SourceHooks['wanted']> } {
  return {
    dirtyPages,
    readsFlags: true,
    wanted(name, stats) {
      const isSocket = typeOf(stats) === 'unknown';
      if (isSocket) index.note(name, { standing: 'S' });
      return !isSocket;
    },
    onOpened({ name, stats }) {
      if (stats.nlink > 1 && typeOf(stats) !== 'directory') index.note(name, { linkKey: linkKeyOf(stats) });
    },
    onPadded: (name) => index.note(name, { padded: true }),
  };
}

function goneOf(mounts: Mount[]): string[] {
  const now = new MountPoints();
  return mounts.filter((mount) => !now.stillHas(mount)).map(({ path }) => path);
}

/** Call before the seal is written, or a rebuild would take the archive for a backup. */
function refuseLostMounts([lost]: string[]): void {
  if (lost === undefined) return;
  throw new TapeError('ERR_SOURCE', `${lost} was unmounted, or mounted anew, during the backup; make the backup again`);
}

export async function writeLocalFolder(
  folder: string,
  earlier: EarlierState | undefined,
  tree: LocalTree,
  part: PartInHand,
): Promise<CatalogArchive> {
  const { plan, writer, paths } = part;
  const source = factsOfSource(folder);
  const realPath = realPathOf(folder);
  const isExcluded = excluder(plan.exclude);
  const isNested = nestedTest(folder, tree.folders);
  const storedMounts = (): Mount[] =>
    innerMountsOf({ path: folder, realPath }, new MountPoints(), (path) => isExcluded(path) || isNested(path)).stored;
  // Loading a tape may take hours, and the walk knows only the mounts that it finds at its start.
  const awaited = storedMounts().concat(new MountPoints().holding(realPath) ?? []);
  const snapshot = new LineWriter<SnapshotLine>(paths.snapshot);
  try {
    const index = new IndexBuilder(paths.index, (name) => isExcluded(`/${name}`));
    part.noteProblemsIn(index);
    const changes = new ChangeFinder(earlier, snapshot, index, tree.ownFiles);
    const hooks = { ...hooksFor(index, tree), changes, enters: mountRule(tree.folders, writer.job) };
    const walk = writer.localFiles([folder], { exclude: plan.exclude }, hooks);
    const addMembers = async (tar: TarWriter): Promise<void> => {
      const start = tar.offset;
      refuseLostMounts(goneOf(awaited));
      await walk(tar);
      refuseLostMounts(part.lostMounts);
      source.innerMounts = storedMounts().map(({ path }) => path);
      if (tar.offset > start) return;
      throw new TapeError('EIO', `${folder} could not be stored at all; see the messages above, and the exclusions`);
    };
    await letClockTick();
    const archive = await writer.writeIndexed(addMembers, index);
    return { ...archive, folder, source, snapshot: snapshot.finish() };
  } finally {
    snapshot.close();
  }
}

export async function writeSingleFiles(files: string[], tree: LocalTree, part: PartInHand): Promise<CatalogArchive> {
  const sorted = files.toSorted(compareNames);
  const mounts = new MountPoints();
  const fileMounts = mountsOfFiles(sorted, part.plan, mounts);
  const index = new IndexBuilder(part.paths.index);
  index.expect(sorted.map(entryName));
  part.noteProblemsIn(index);
  const addMembers = async (tar: TarWriter): Promise<void> => {
    const own = new Set(sorted.filter((file) => tree.ownFiles.hasPath(file)));
    for (const file of own) index.note(file, { standing: 'X' });
    const others = sorted.filter((file) => !own.has(file));
    const hooks = hooksFor(index, tree);
    const wanted = (name: string, stats: FileFacts): boolean => {
      if (typeOf(stats) !== 'directory') return hooks.wanted(name, stats);
      part.writer.job.problem(name, 'ERR_CHANGED', 'it has become a folder since the run began', 'inexact');
      return false;
    };
    await part.writer.localFiles(others, { recursion: false }, { ...hooks, wanted })(tar);
    refuseLostMounts(goneOf(fileMounts.flatMap(({ mountPoint }) => mounts.at(mountPoint) ?? [])));
  };
  return { ...(await part.writer.writeIndexed(addMembers, index)), fileMounts };
}
