// The archive of another host's folder.
import { excluder } from '../../archive/patterns.js';
import { kindOfMount } from '../../archive/system/mount-points.js';
import { isInside } from '../../shared/text/names.js';
import type { Catalog } from '../catalog/catalog.js';
import { IndexBuilder, markFlaws } from '../catalog/index-builder.js';
import { LineWriter } from '../records/line-file.js';
import type { CatalogArchive, FileSum, SourceFacts } from '../records/run.js';
import { hostFailure, type HostOptions } from '../hosts/host-command.js';
import { HostCopier } from '../hosts/host-copier.js';
import { nameOfFolder, pathOnHost, patternsFor, type HostFolder } from '../names/host-names.js';
import { surveyHost } from '../hosts/host-survey.js';
import { HostTree, type TreeRules } from '../hosts/host-tree.js';
import { wayOnHost, type HostWay } from '../hosts/host-way.js';
import type { Plan } from '../plan/plan.js';
import { innerMountsOf, nestedTest, remoteMountText } from '../tree/inner-mounts.js';
import { EMPTIED_TEXT, lastStored, MOUNT_ADVICE, suspicionAbout, type SourceOptions } from '../sources/local-checks.js';
import { earlierStateOf, type EarlierState, type SnapshotLine } from '../tree/earlier-state.js';
import type { PartInHand } from './local-parts.js';
import type { Outline } from './outline.js';

export type HostPartOptions = Omit<HostOptions, 'waitForHost'> & Pick<SourceOptions, 'acceptSourceChange'>;

interface RunInHand {
  plan: Plan;
  catalog: Catalog;
  outline: Outline;
}

function factsOf({ root, isEmpty, rules }: HostTree): SourceFacts {
  const [own, ...inner] = rules.mounts.map(({ path }) => path);
  return { identity: String(root.inode), mountPoint: own ?? '/', innerMounts: inner, isEmpty };
}

function checkUnchanged(
  folder: HostFolder,
  way: HostWay,
  tree: HostTree,
  catalog: Catalog,
  options: HostPartOptions,
): void {
  const name = nameOfFolder(folder);
  const before = lastStored(name, catalog)?.archive.source;
  if (!before) return;
  const suspicion = suspicionAbout(before, {
    path: folder.path,
    realPath: way.realPath,
    facts: factsOf(tree),
    isMountPoint: (path) => path === '/' || way.mounts.at(path) !== undefined,
    isExcluded: tree.rules.isExcluded,
  });
  if (suspicion && !options.acceptSourceChange) throw hostFailure(`it ${suspicion}; ${MOUNT_ADVICE}`);
  const isEmptied = tree.isEmpty && !before.isEmpty;
  if (suspicion || isEmptied) options.onNotice?.(`warning: ${name} ${suspicion ?? EMPTIED_TEXT}`);
}

/** Chooses the mounts that are read, the folder's own first, and those that are not entered. */
function mountRules(
  { host, path }: HostFolder,
  { mounts, realPath }: HostWay,
  { sources }: Outline,
  isExcluded: TreeRules['isExcluded'],
): Pick<TreeRules, 'mounts' | 'unentered'> {
  const ofHost = sources.hostFolders.filter((other) => other.host === host).map((other) => other.path);
  const isNested = nestedTest(path, ofHost);
  const inner = innerMountsOf({ path, realPath }, mounts, (mounted) => isExcluded(mounted) || isNested(mounted));
  const unentered = new Map<string, string | undefined>();
  for (const other of ofHost) if (other !== path && isInside(other, path)) unentered.set(other, undefined);
  for (const [mounted, mount] of inner.unentered) {
    unentered.set(mounted, kindOfMount(mount) === 'remote' ? remoteMountText(mount) : undefined);
  }
  const own = mounts.holding(realPath);
  return { unentered, mounts: own ? [own, ...inner.stored] : [] };
}

function earlierState(
  name: string,
  { catalog, outline }: RunInHand,
  options: HostPartOptions,
): EarlierState | undefined {
  const base = outline.baseParts.get(name);
  const state = base && earlierStateOf(base, catalog);
  if (!state || state.ok) return state?.value;
  options.onNotice?.(`all of ${name} is stored, because ${state.reason}`);
  return undefined;
}

/** Finds out what has changed since the lower level, without reading any file or writing any tape. */
export async function lookAtHostFolder(folder: HostFolder, run: RunInHand, given: HostPartOptions): Promise<HostTree> {
  const { plan, catalog, outline } = run;
  const options = { ...given, waitForHost: plan.waitForHost };
  const name = nameOfFolder(folder);
  const exclude = patternsFor(folder.host, plan.exclude);
  const isExcluded = excluder(exclude);
  const way = await wayOnHost(folder, options);
  const { mounts, unentered } = mountRules(folder, way, outline, isExcluded);
  const scope = { way, exclude, mounts, unentered: [...unentered.keys()], format: plan.format };
  const survey = await surveyHost(folder, scope, options);
  const earlier = earlierState(name, run, options);
  const tree = new HostTree(folder, survey, { isExcluded, unentered, mounts, earlier });
  checkUnchanged(folder, way, tree, catalog, options);
  if (earlier && survey.files.count === 0 && [...tree.wanted()].some(({ isFolder }) => !isFolder)) {
    options.onNotice?.(`all of ${name} is stored, because only GNU find can tell what has changed; install it there`);
  }
  return tree;
}

function saveSnapshot(path: string, tree: HostTree): FileSum {
  const lines = new LineWriter<SnapshotLine>(path);
  try {
    for (const line of tree.snapshotLines()) lines.add(line);
    return lines.finish();
  } finally {
    lines.close();
  }
}

export async function writeHostFolder(
  folder: HostFolder,
  tree: HostTree,
  { plan, writer, paths }: PartInHand,
  options: HostPartOptions,
): Promise<CatalogArchive> {
  const index = new IndexBuilder(paths.index, (name) => tree.rules.isExcluded(pathOnHost(name, folder.host)));
  for (const [name, note] of tree.notes) index.note(name, note);
  const copier = new HostCopier(folder, tree, { reporter: writer.reporter, index }, plan.format);
  const archive = await writer.writeIndexed(
    (tar) => copier.copy(tar, { ...options, waitForHost: plan.waitForHost }),
    index,
  );
  return {
    ...archive,
    folder: nameOfFolder(folder),
    source: factsOf(tree),
    index: archive.index && markFlaws(paths.index, archive.index, copier.flaws),
    inexact: index.inexact + copier.flaws.size,
    snapshot: saveSnapshot(paths.snapshot, tree),
  };
}
