// The archive of another host's folder.
import { excluder } from '../../archive/patterns.js';
import { kindOfMount } from '../../archive/system/mount-points.js';
import { isInside } from '../../shared/text/names.js';
import type { Catalog } from '../catalog/catalog.js';
import { IndexBuilder, amendIndex } from '../catalog/index-builder.js';
import { LineWriter } from '../records/line-file.js';
import type { CatalogArchive, FileSum, SourceInfo } from '../records/run.js';
import { hostFailure, type HostOptions } from '../hosts/host-command.js';
import { HostCopier } from '../hosts/host-copier.js';
import { nameOfFolder, pathOnHost, patternsFor, type HostFolder } from '../names/host-names.js';
import { scanHost } from '../hosts/host-scan.js';
import { HostTree, type TreeRules } from '../hosts/host-tree.js';
import { resolveOnHost, type HostPaths } from '../hosts/host-paths.js';
import type { Plan } from '../plan/plan.js';
import { innerMountsOf, nestedTest, remoteMountText } from '../tree/inner-mounts.js';
import {
  EMPTIED_TEXT,
  lastStored,
  MOUNT_ADVICE,
  refusalOfSource,
  type SourceOptions,
} from '../sources/local-checks.js';
import { earlierStateOf, type EarlierState, type SnapshotLine } from '../tree/earlier-state.js';
import type { PartContext } from './local-parts.js';
import type { RunSpec } from './run-spec.js';

export type HostPartOptions = Omit<HostOptions, 'waitForHost'> & Pick<SourceOptions, 'acceptSourceChange'>;

interface RunContext {
  plan: Plan;
  catalog: Catalog;
  spec: RunSpec;
}

function sourceInfoOf({ root, isEmpty, rules }: HostTree): SourceInfo {
  const [own, ...inner] = rules.mounts.map(({ path }) => path);
  return { identity: String(root.inode), mountPoint: own ?? '/', innerMounts: inner, isEmpty };
}

function checkUnchanged(
  folder: HostFolder,
  paths: HostPaths,
  tree: HostTree,
  catalog: Catalog,
  options: HostPartOptions,
): void {
  const name = nameOfFolder(folder);
  const before = lastStored(name, catalog)?.archive.source;
  if (!before) return;
  const change = refusalOfSource(before, {
    path: folder.path,
    realPath: paths.realPath,
    source: sourceInfoOf(tree),
    isMountPoint: (path) => path === '/' || paths.mounts.at(path) !== undefined,
    isExcluded: tree.rules.isExcluded,
  });
  if (change && !options.acceptSourceChange) throw hostFailure(`it ${change.reason}; ${MOUNT_ADVICE}`);
  const isEmptied = tree.isEmpty && !before.isEmpty;
  if (change || isEmptied) options.onNotice?.(`warning: ${name} ${change?.reason ?? EMPTIED_TEXT}`);
}

/** Chooses the mounts that are read, the folder's own first, and those that are not entered. */
function mountRules(
  { host, path }: HostFolder,
  { mounts, realPath }: HostPaths,
  { sources }: RunSpec,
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
  const own = mounts.containing(realPath);
  return { unentered, mounts: own ? [own, ...inner.stored] : [] };
}

function earlierState(name: string, { catalog, spec }: RunContext, options: HostPartOptions): EarlierState | undefined {
  const base = spec.baseParts.get(name);
  const state = base && earlierStateOf(base, catalog);
  if (!state || state.ok) return state?.value;
  options.onNotice?.(`all of ${name} is stored, because ${state.reason}`);
  return undefined;
}

/** Finds out what has changed since the lower level, without reading any file or writing any tape. */
export async function scanHostFolder(folder: HostFolder, run: RunContext, given: HostPartOptions): Promise<HostTree> {
  const { plan, catalog, spec } = run;
  const options = { ...given, waitForHost: plan.waitForHost };
  const name = nameOfFolder(folder);
  const exclude = patternsFor(folder.host, plan.exclude);
  const isExcluded = excluder(exclude);
  const paths = await resolveOnHost(folder, options);
  const { mounts, unentered } = mountRules(folder, paths, spec, isExcluded);
  const scope = { paths, exclude, mounts, unentered: [...unentered.keys()], format: plan.format };
  const scan = await scanHost(folder, scope, options);
  const earlier = earlierState(name, run, options);
  const tree = new HostTree(folder, scan, { isExcluded, unentered, mounts, earlier });
  checkUnchanged(folder, paths, tree, catalog, options);
  if (earlier && scan.files.count === 0 && [...tree.wanted()].some(({ isFolder }) => !isFolder)) {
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
  { plan, writer, paths }: PartContext,
  options: HostPartOptions,
): Promise<CatalogArchive> {
  const index = new IndexBuilder(paths.index, (name) => tree.rules.isExcluded(pathOnHost(name, folder.host)));
  for (const [name, note] of tree.notes) index.note(name, note);
  const copier = new HostCopier(folder, tree, { reporter: writer.reporter, index }, plan.format);
  const archive = await writer.writeIndexed((tar) => copier.copy(tar, { ...options, waitForHost: plan.waitForHost }), {
    index,
    framesPath: paths.frames,
  });
  return {
    ...archive,
    folder: nameOfFolder(folder),
    source: sourceInfoOf(tree),
    index: archive.index && amendIndex(paths.index, archive.index, copier.lateNotes),
    inexact: index.inexact + copier.lateNotes.size,
    snapshot: saveSnapshot(paths.snapshot, tree),
  };
}
