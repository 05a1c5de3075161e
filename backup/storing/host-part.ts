// The archive of another host's folder.
import { excluder } from '../../archive/patterns.js';
import type { Catalog } from '../catalog/catalog.js';
import { IndexBuilder, markFlaws } from '../catalog/index-builder.js';
import type { CatalogArchive, Part } from '../catalog/run.js';
import { hostFailure, type HostOptions } from '../hosts/host-command.js';
import { HostCopier } from '../hosts/host-copier.js';
import { nameOfFolder, pathOnHost, patternsFor, type HostFolder } from '../hosts/host-names.js';
import { loadHostSnapshot, saveHostSnapshot, timeForNextLevel } from '../hosts/host-snapshot.js';
import { surveyHost } from '../hosts/host-survey.js';
import { HostTree } from '../hosts/host-tree.js';
import type { Plan } from '../plan/plan.js';
import {
  EMPTIED_TEXT,
  isReplaced,
  lastStored,
  lostMountText,
  MOUNT_ADVICE,
  REPLACED_TEXT,
  type SourceFacts,
  type SourceOptions,
} from '../sources/local-checks.js';
import type { PartInHand } from './local-parts.js';

export type HostPartOptions = Omit<HostOptions, 'waitForHost'> & Pick<SourceOptions, 'acceptSourceChange'>;

function factsOf({ root, isEmpty, survey }: HostTree): SourceFacts {
  return { identity: String(root.inode), mountPoint: survey.mounts.ofFolder, innerMounts: [], isEmpty };
}

function suspicionAbout(tree: HostTree, before: SourceFacts): string | undefined {
  if (!tree.survey.mounts.all.includes(before.mountPoint)) return lostMountText(before.mountPoint, tree.root.name);
  return isReplaced(before, factsOf(tree)) ? REPLACED_TEXT : undefined;
}

function checkUnchanged(name: string, tree: HostTree, catalog: Catalog, options: HostPartOptions): void {
  const before = lastStored(name, catalog)?.archive.source;
  if (!before) return;
  const suspicion = suspicionAbout(tree, before);
  if (suspicion && !options.acceptSourceChange) throw hostFailure(`it ${suspicion}; ${MOUNT_ADVICE}`);
  const isEmptied = tree.isEmpty && !before.isEmpty;
  if (suspicion || isEmptied) options.onNotice?.(`warning: ${name} ${suspicion ?? EMPTIED_TEXT}`);
}

/** Finds out what has changed since `base`. It reads no file, and writes no tape. */
export async function lookAtHostFolder(
  folder: HostFolder,
  base: Part | undefined,
  { plan, catalog }: { plan: Plan; catalog: Catalog },
  options: HostPartOptions,
): Promise<HostTree> {
  const name = nameOfFolder(folder);
  const earlier = base && loadHostSnapshot(base, catalog);
  if (base && !earlier) {
    options.onNotice?.(`all of ${name} is stored, because the lower level has no usable snapshot of it`);
  }
  const exclude = patternsFor(folder.host, plan.exclude);
  const survey = await surveyHost(folder, earlier, exclude, { ...options, waitForHost: plan.waitForHost });
  const tree = new HostTree(folder.path, survey, excluder(exclude));
  checkUnchanged(name, tree, catalog, options);
  return tree;
}

export async function writeHostFolder(
  folder: HostFolder,
  tree: HostTree,
  { plan, writer, paths }: PartInHand,
  options: HostPartOptions,
): Promise<CatalogArchive> {
  const index = new IndexBuilder(paths.index, (name) => tree.isExcluded(pathOnHost(name, folder.host)));
  const copier = new HostCopier(folder, tree, writer.job, plan.format);
  const archive = await writer.writeIndexed(
    (tar) => copier.copy(tar, { ...options, waitForHost: plan.waitForHost }),
    index,
  );
  const known = tree.snapshotFolders(copier);
  return {
    ...archive,
    folder: nameOfFolder(folder),
    source: factsOf(tree),
    index: archive.index && markFlaws(paths.index, archive.index, copier.flaws),
    inexact: index.inexact + copier.flaws.size,
    snapshot: saveHostSnapshot(paths.snapshot, timeForNextLevel(tree.survey, copier.latestChange), known),
  };
}
