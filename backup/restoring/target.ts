// The tools that restore one host's files under its root.
import { mkdirSync } from 'node:fs';
import type { Reporter } from '../../archive/reporter.js';
import { Destination } from '../../archive/restoring/destination.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { childOf, lstatIfExists } from '../../archive/system/paths.js';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { entryName } from '../records/entries.js';
import { hostOf } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import { Extras } from './extras.js';
import { FlagRestorer } from './flag-restorer.js';
import { FolderRestorer } from './folder-restorer.js';
import { InUse } from './in-use.js';
import { LinkGroups } from './link-groups.js';
import { destinationOf, type HostRoot } from './host-root.js';
import type { RestorePlan } from './restore-plan.js';
import type { Selection } from './selection.js';
import { PathMap } from './path-map.js';

/** What both a restore and its preview need. */
interface Site extends HostRoot {
  /** The host's selections that are not empty, the outermost first. */
  selections: Selection[];
  destination: Destination;
  pathMap: PathMap;
  inUse: InUse;
}

export interface Target extends Site {
  extractor: Extractor;
  folders: FolderRestorer;
  links: LinkGroups;
  flags: FlagRestorer;
  /** Set only if the restore deletes. */
  extras: Extras | undefined;
}

export interface TargetOptions {
  /** Also deletes, in the folders that are restored, what the backup does not have and the plan does not exclude. */
  delete?: boolean | undefined;
  /** Looks each owner's name up on this machine, in place of using the stored number. */
  ownersByName?: boolean | undefined;
}

/** Another host's set-id programs and devices must be of no use to this machine's users. */
const HOST_FOLDER_MODE = 0o700;

/** Each other host gets a folder of its own, unless it is restored alone. */
export function hostRootsOf({ selections, only, stripped }: RestorePlan, to: string): Map<HostRoot, Selection[]> {
  const chosen = selections.filter((selection) => !selection.isEmpty);
  const hostOfSelection = ({ levels }: Selection): string | undefined => hostOf(levels.parts[0].archive.folder);
  return new Map(
    [...new Set(chosen.map(hostOfSelection))].map((host) => {
      const isHostFolder = host !== undefined && !only && stripped === undefined;
      const hostRoot = { host, isHostFolder, to: isHostFolder ? childOf(to, `${host}:`) : to };
      return [hostRoot, chosen.filter((selection) => hostOfSelection(selection) === host)];
    }),
  );
}

export function makeFolder(to: string, mode?: number): void {
  try {
    mkdirSync(fsPath(to), { recursive: true, mode });
  } catch (error) {
    const reason = `cannot make this folder: ${reasonOf(error)}; check --to`;
    throw new TapeError(codeOf(error) ?? 'EIO', reason, { address: to });
  }
}

function refuseLink(path: string): never {
  const next = 'move it away, or restore elsewhere, with --to';
  throw new TapeError('ERR_OUTSIDE', `${path} is a link that the backup does not have; ${next}`);
}

/** The single files come last. */
function outermostFirst(selections: Selection[], pathMap: PathMap): Selection[] {
  const depthOf = ({ levels }: Selection): number => {
    const { folder } = levels.parts[0].archive;
    return folder === null ? Number.MAX_SAFE_INTEGER : pathMap.pathOf(entryName(folder)).length;
  };
  return selections.toSorted((a, b) => depthOf(a) - depthOf(b));
}

/** The caller must close `destination.tree`. */
export function siteAt(
  hostRoot: HostRoot,
  selections: Selection[],
  plan: Plan,
  chosen: RestorePlan,
  reporter: Reporter,
): Site {
  const destination = new Destination(destinationOf(hostRoot), reporter, refuseLink);
  const pathMap = new PathMap(selections, chosen, hostRoot, destination.tree);
  const inUse = new InUse(plan, pathMap, reporter);
  return { ...hostRoot, selections: outermostFirst(selections, pathMap), destination, pathMap, inUse };
}

export function extrasOf(
  site: Site,
  plan: Plan,
  { run }: RestorePlan,
  reporter: Reporter,
  preview?: (path: string) => void,
): Extras {
  return new Extras({ ...site, exclude: [...plan.exclude, ...run.exclude], preview }, reporter);
}

function refuseOtherKind(): never {
  throw new TapeError('EEXIST', 'something of another kind has that name; move it away, or pass --delete');
}

export function makeHostFolder(to: string): void {
  if (lstatIfExists(to)?.isSymbolicLink()) {
    throw new TapeError('ERR_OUTSIDE', 'this is a link; move it away', { address: to });
  }
  makeFolder(to, HOST_FOLDER_MODE);
}

export function makeTarget(
  site: Site,
  plan: Plan,
  chosen: RestorePlan,
  options: TargetOptions,
  reporter: Reporter,
): Target {
  const { destination, pathMap } = site;
  const { tree } = destination;
  const extras = options.delete ? extrasOf(site, plan, chosen, reporter) : undefined;
  const removeConflict = extras ? (path: string): void => extras.removeConflict(path) : refuseOtherKind;
  const owners = { numericOwner: !options.ownersByName };
  const flags = new FlagRestorer(pathMap, tree, reporter);
  const extractor = new Extractor(owners, reporter, {
    destination,
    exact: true,
    ofBackup: true,
    removeFolder: removeConflict,
    onCreated: (member, fd) => flags.setOnNewFile(member, fd),
  });
  const isWhole = chosen.patterns.length === 0;
  const folders = new FolderRestorer({ hostRoot: site, tree, pathMap, owners, removeConflict, isWhole }, reporter);
  return { ...site, extras, flags, extractor, folders, links: new LinkGroups(pathMap, tree, extractor) };
}

export function openTarget({ selections, folders, flags }: Target, { hasFlags }: RestorePlan): void {
  for (const selection of hasFlags ? selections : []) flags.lift(selection);
  for (const selection of selections) folders.open(selection);
}

export function finishTarget(target: Target, { hasFlags }: RestorePlan, reporter: Reporter): void {
  const { selections, extras, folders, flags, extractor } = target;
  for (const selection of selections.toReversed()) folders.close(selection);
  for (const { path, aside } of extras?.setAside ?? []) reporter.noticeOnce(`the file ${path} is kept, as ${aside}`);
  folders.lockAgain();
  for (const selection of hasFlags ? selections : []) flags.finish(selection);
  flags.putBack();
  extractor.finish();
}
