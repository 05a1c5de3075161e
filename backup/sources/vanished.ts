// A folder that a wildcard no longer finds may have been deleted, or its file system may be gone.
import { excluder } from '../../archive/patterns.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import type { Catalog } from '../catalog/catalog.js';
import { entryName } from '../records/entries.js';
import { foldersOf } from '../records/run.js';
import { isHostFailure, type HostOptions } from '../hosts/host-command.js';
import { resolveOnHost } from '../hosts/host-paths.js';
import { hostOf, nameOfFolder, pathOnHost, patternsFor, type HostFolder } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import { lastStored, lostMountText, MOUNT_ADVICE, sourceChanged, type SourceOptions } from './local-checks.js';
import { namesOfFolders, type Sources } from './sources.js';
import { hasWildcard, standsFor } from '../names/wildcard-names.js';

type Options = HostOptions & SourceOptions;

/** Returns the folders that the last run stored or missed for this entry, and that it no longer matches. */
function vanishedFrom(entry: string, { exclude }: Plan, sources: Sources, catalog: Catalog): string[] {
  const latest = catalog.runs.findLast(({ missed = [] }) => !missed.some(({ folder }) => folder === entry));
  const present = new Set([...namesOfFolders(sources), ...sources.missed.map(({ folder }) => folder)]);
  if (!latest || !hasWildcard(entry) || present.has(entry)) return [];
  const known = [...foldersOf(latest), ...(latest.missed ?? []).map(({ folder }) => folder)];
  const host = hostOf(entry);
  const isExcluded = excluder(patternsFor(host, exclude));
  const vanished = known.filter((folder) => standsFor(entry, folder) && !present.has(folder));
  return vanished.filter((folder) => !isExcluded(pathOnHost(entryName(folder), host)));
}

function mountPointBefore(folder: string, catalog: Catalog): string {
  return lastStored(folder, catalog)?.archive.source?.mountPoint ?? '/';
}

/** Refuses to take a vanished local folder for deleted if its file system is gone. */
export function refusalOfVanished(folder: string, catalog: Catalog): Refusal | undefined {
  const mountPoint = mountPointBefore(folder, catalog);
  return new MountPoints().has(mountPoint) ? undefined : refusal(lostMountText(mountPoint, folder));
}

/** Refuses to take a host's folder for deleted if its mount is gone or cannot be checked. It then counts as missed. */
async function refusalToDrop(entry: HostFolder, mountPoint: string, options: Options): Promise<Refusal | undefined> {
  if (mountPoint === '/' || options.acceptSourceChange) return undefined;
  try {
    const { mounts } = await resolveOnHost(entry, options);
    return mounts.at(mountPoint) ? undefined : refusal(`it ${lostMountText(mountPoint)}; ${MOUNT_ADVICE}`);
  } catch (error) {
    if (!isHostFailure(error)) throw error;
    return refusal(error.reason);
  }
}

/** Throws if a local file system is gone. Another host's folder on a lost file system is added to `sources.missed`. */
export async function checkVanished(plan: Plan, sources: Sources, catalog: Catalog, options: Options): Promise<void> {
  const warn = (entry: string, folder: string): void =>
    options.onNotice?.(`warning: ${entry} no longer stands for ${folder}`);
  for (const entry of plan.folders) {
    for (const folder of vanishedFrom(entry, plan, sources, catalog)) {
      const change = refusalOfVanished(folder, catalog);
      if (change && !options.acceptSourceChange) throw sourceChanged(`${folder} ${change.reason}`);
      warn(entry, folder);
    }
  }
  for (const entry of plan.hostFolders ?? []) {
    for (const folder of vanishedFrom(nameOfFolder(entry), plan, sources, catalog)) {
      const refused = await refusalToDrop(entry, mountPointBefore(folder, catalog), options);
      if (refused) sources.missed.push({ folder, reason: refused.reason });
      else warn(nameOfFolder(entry), folder);
    }
  }
}
