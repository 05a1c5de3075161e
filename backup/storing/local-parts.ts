// The archives of this machine: one for each folder, and one for the single files.
import { excluder } from '../../archive/patterns.js';
import { linkKeyOf } from '../../archive/storing/hard-links.js';
import type { SourceHooks } from '../../archive/storing/store-sources.js';
import { typeOf, type FileStats } from '../../archive/system/paths.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { letClockTick, type DirtyPages } from '../../archive/walking/file-clock.js';
import { TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName, KIND } from '../records/entries.js';
import type { PartFile } from '../catalog/catalog.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { LineWriter } from '../records/line-file.js';
import type { CatalogArchive } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { mountsOfFiles } from '../sources/file-mounts.js';
import { mountRule } from '../tree/inner-mounts.js';
import { sourceInfoOf } from '../sources/local-checks.js';
import type { OwnFiles } from '../tree/own-files.js';
import { lostDuringRun, type RunMounts } from '../sources/run-mounts.js';
import { ChangeFinder } from '../tree/change-finder.js';
import type { EarlierState, SnapshotLine } from '../tree/earlier-state.js';
import type { PartWriter } from './part-writer.js';

/** What the writing of one archive needs. */
export interface PartContext {
  plan: Plan;
  writer: PartWriter;
  /** The paths of the archive's files in the catalog. */
  paths: Record<PartFile, string>;
  /** Collects the mounts that are reported as lost during the walk. */
  lostMounts: string[];
  /** Makes each reported problem mark its file in the index too. */
  noteProblemsIn(index: IndexBuilder): void;
}

/** What all of a run's archives of this machine share. */
export interface LocalTree {
  folders: ReadonlySet<string>;
  ownFiles: OwnFiles;
  dirtyPages: DirtyPages;
  mounts: RunMounts;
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
      if (isSocket) index.note(name, { standing: KIND.socket });
      return !isSocket;
    },
    onOpened({ name, stats }) {
      if (stats.nlink > 1 && typeOf(stats) !== 'directory') index.note(name, { linkKey: linkKeyOf(stats) });
    },
    onPadded: (name) => index.note(name, { padded: true }),
  };
}

export async function writeLocalFolder(
  folder: string,
  earlier: EarlierState | undefined,
  tree: LocalTree,
  part: PartContext,
): Promise<CatalogArchive> {
  const { plan, writer, paths } = part;
  const source = sourceInfoOf(folder);
  const isExcluded = excluder(plan.exclude);
  const snapshot = new LineWriter<SnapshotLine>(paths.snapshot);
  try {
    const index = new IndexBuilder(paths.index, (name) => isExcluded(`/${name}`));
    part.noteProblemsIn(index);
    const changes = new ChangeFinder(earlier, snapshot, index, tree.ownFiles);
    const common = hooksFor(index, tree);
    const wanted = (name: string, stats: FileStats): boolean => {
      if (typeOf(stats) === 'directory') return true;
      if (name === entryName(folder)) {
        throw new TapeError('ERR_SOURCE', `${folder} is no longer a folder; put it back, or correct the plan`);
      }
      if (!tree.mounts.wasFolder(`/${name}`)) return common.wanted(name, stats);
      writer.reporter.reportProblem(
        name,
        'ERR_CHANGED',
        "it has taken the place of another of the plan's folders",
        'inexact',
      );
      return false;
    };
    const hooks = { ...common, wanted, changes, enters: mountRule(tree.folders, writer.reporter) };
    const walk = writer.localFiles([folder], { exclude: plan.exclude }, hooks);
    const addMembers = async (tar: TarWriter): Promise<void> => {
      const start = tar.offset;
      tree.mounts.check(folder);
      const realPath = tree.mounts.checkRealPath(folder);
      await walk(tar);
      if (part.lostMounts[0] !== undefined) throw lostDuringRun(part.lostMounts[0]);
      source.innerMounts = tree.mounts.storedIn(folder, realPath).map(({ path }) => path);
      // Fail before the seal is written, or a rebuild would take this empty archive for a backup.
      if (tar.offset > start) return;
      throw new TapeError('EIO', `${folder} could not be stored at all; see the messages above, and the exclusions`);
    };
    await letClockTick();
    const archive = await writer.writeIndexed(addMembers, { index, framesPath: paths.frames });
    return { ...archive, folder, source, snapshot: snapshot.finish() };
  } finally {
    snapshot.close();
  }
}

export async function writeSingleFiles(files: string[], tree: LocalTree, part: PartContext): Promise<CatalogArchive> {
  const sorted = files.toSorted(compareNames);
  const fileMounts = mountsOfFiles(sorted, part.plan, new MountPoints());
  const index = new IndexBuilder(part.paths.index);
  index.expect(sorted.map(entryName));
  part.noteProblemsIn(index);
  const addMembers = async (tar: TarWriter): Promise<void> => {
    const own = new Set(sorted.filter((file) => tree.ownFiles.hasPath(file)));
    for (const file of own) index.note(file, { standing: KIND.excluded });
    const others = sorted.filter((file) => !own.has(file));
    const hooks = hooksFor(index, tree);
    const wanted = (name: string, stats: FileStats): boolean => {
      if (typeOf(stats) !== 'directory') return hooks.wanted(name, stats);
      part.writer.reporter.reportProblem(name, 'ERR_CHANGED', 'it has become a folder since the run began', 'inexact');
      return false;
    };
    await part.writer.localFiles(others, { recursion: false }, { ...hooks, wanted })(tar);
    tree.mounts.check(null);
  };
  return { ...(await part.writer.writeIndexed(addMembers, { index, framesPath: part.paths.frames })), fileMounts };
}
