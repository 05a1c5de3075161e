// The archives of this machine: one for each folder, and one for the single files.
import { excluder } from '../../archive/patterns.js';
import type { TarWriter } from '../../archive/tar/writer.js';
import { TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName } from '../catalog/entries.js';
import { IndexBuilder } from '../catalog/index-builder.js';
import { LineWriter } from '../catalog/line-file.js';
import type { CatalogArchive } from '../catalog/run.js';
import type { Plan } from '../plan/plan.js';
import { factsOfSource } from '../sources/local-checks.js';
import { ChangeFinder } from './change-finder.js';
import type { EarlierState, SnapshotLine } from './earlier-state.js';
import type { PartWriter } from './part-writer.js';

/** What the writing of one archive needs. */
export interface PartInHand {
  plan: Plan;
  writer: PartWriter;
  /** Its files in the catalog. */
  paths: Record<'index' | 'snapshot', string>;
  /** What the run itself writes to, and so must not store. */
  ownPaths: string[];
  /** Makes the job's problems known to the index too. */
  noteProblemsIn(index: IndexBuilder): void;
}

export async function writeLocalFolder(
  folder: string,
  earlier: EarlierState | undefined,
  part: PartInHand,
): Promise<CatalogArchive> {
  const { plan, writer, paths } = part;
  const source = factsOfSource(folder);
  const snapshot = new LineWriter<SnapshotLine>(paths.snapshot);
  try {
    const changes = new ChangeFinder(earlier, snapshot, part.ownPaths);
    const isExcluded = excluder(plan.exclude);
    const index = new IndexBuilder(paths.index, (name) => changes.leftOutNames.has(name) || isExcluded(`/${name}`));
    part.noteProblemsIn(index);
    const onPadded = (name: string): void => index.notePadding(name);
    const walk = writer.localFiles([folder], { exclude: plan.exclude }, { changes, onPadded });
    const addMembers = async (tar: TarWriter): Promise<void> => {
      const start = tar.offset;
      await walk(tar);
      // With a seal, a rebuilt catalog would count it.
      if (tar.offset > start) return;
      throw new TapeError('EIO', `${folder} could not be stored at all; see the messages above, and the exclusions`);
    };
    await ChangeFinder.letClockTick();
    const archive = await writer.writeIndexed(addMembers, index);
    return { ...archive, folder, source, snapshot: snapshot.finish() };
  } finally {
    snapshot.close();
  }
}

export function writeSingleFiles(files: string[], part: PartInHand): Promise<CatalogArchive> {
  const sorted = files.toSorted(compareNames);
  const index = new IndexBuilder(part.paths.index);
  index.expect(sorted.map(entryName));
  part.noteProblemsIn(index);
  const onPadded = (name: string): void => index.notePadding(name);
  return part.writer.writeIndexed(part.writer.localFiles(sorted, {}, { onPadded }), index);
}
