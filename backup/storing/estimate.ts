// Estimates how much a run would store, by the same walk, without reading any file.
import { Reporter } from '../../archive/reporter.js';
import { typeOf } from '../../archive/system/paths.js';
import { BLOCK, padded } from '../../archive/tar/block.js';
import type { Found } from '../../archive/walking/found.js';
import { TreeWalk, type WalkHooks } from '../../archive/walking/tree-walk.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Catalog } from '../catalog/catalog.js';
import { isHostFailure } from '../hosts/host-command.js';
import { nameOfFolder, type HostFolder } from '../names/host-names.js';
import type { Plan } from '../plan/plan.js';
import { partWith, storedShareOf } from '../records/run.js';
import { lastStored } from '../sources/local-checks.js';
import { mountRule } from '../tree/inner-mounts.js';
import { OwnFiles } from '../tree/own-files.js';
import type { BackupContext } from '../tapes/own-drive.js';
import { ChangeFinder } from '../tree/change-finder.js';
import { earlierStateOf } from '../tree/earlier-state.js';
import { scanHostFolder, type HostPartOptions } from './host-part.js';
import type { RunSpec } from './run-spec.js';

export interface PartEstimate {
  /** The name of the folder or the stream, or null for the single files. */
  folder: string | null;
  /** Folders are not counted, since every level stores them. */
  files: number;
  /** The room on the tape. A sparse file counts with its holes. */
  bytes: number;
  /** Why a stream, or another host's folder, would not be stored. */
  failure?: string;
}

export interface EstimateOptions extends Pick<BackupContext, 'onProblem' | 'dataFolder' | 'store'>, HostPartOptions {
  /** Called for each file that would be stored. */
  onName?: ((name: string) => void) | undefined;
}

const HEADER_BYTES = { gnu: BLOCK, pax: 3 * BLOCK };

export function totalOf(parts: PartEstimate[]): number {
  return parts.reduce((sum, { bytes }) => sum + bytes, 0);
}

class Estimator {
  private readonly folders: Set<string>;

  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly spec: RunSpec,
    private readonly options: EstimateOptions,
  ) {
    this.folders = new Set(spec.sources.folders);
  }

  localFolder(folder: string, ownFiles: OwnFiles): Promise<PartEstimate> {
    const state = earlierStateOf(this.spec.baseParts.get(folder), this.catalog);
    const earlier = state.ok ? state.value : undefined;
    const changes = new ChangeFinder(earlier, { add: () => undefined }, { note: () => undefined }, ownFiles);
    return this.walk(folder, [folder], changes);
  }

  async walk(folder: string | null, sources: string[], changes?: WalkHooks['changes']): Promise<PartEstimate> {
    const { plan, options } = this;
    const estimate = { folder, files: 0, bytes: 0 };
    const linked = new Set<string>();
    const store = ({ typed, stats, listing = [] }: Found): boolean => {
      const hasData = typeOf(stats) === 'file' && !linked.has(identityOf(stats));
      if (hasData && stats.nlink > 1) linked.add(identityOf(stats));
      estimate.bytes += HEADER_BYTES[plan.format] + listing.join().length + (hasData ? padded(Number(stats.size)) : 0);
      if (typeOf(stats) === 'directory') return true;
      estimate.files++;
      options.onName?.(typed);
      return true;
    };
    const reporter = new Reporter('backup', plan.tape, { signal: options.signal, onProblem: options.onProblem });
    const enters = mountRule(this.folders, reporter);
    const walk = new TreeWalk({ store }, reporter, { exclude: changes ? plan.exclude : [] }, { changes, enters });
    await walk.walk(sources);
    return estimate;
  }

  async hostFolder(folder: HostFolder): Promise<PartEstimate> {
    const { plan, catalog, options } = this;
    const estimate = { folder: nameOfFolder(folder), files: 0, bytes: 0 };
    try {
      const tree = await scanHostFolder(folder, { plan, catalog, spec: this.spec }, options);
      for (const { path, isFolder } of tree.wanted()) {
        estimate.bytes += HEADER_BYTES[plan.format] - BLOCK;
        if (isFolder) continue;
        estimate.files++;
        options.onName?.(nameOfFolder({ ...folder, path }));
      }
      return { ...estimate, bytes: estimate.bytes + tree.bytes };
    } catch (error) {
      if (!isHostFailure(error)) throw error;
      return { ...estimate, failure: error.reason };
    }
  }
}

/** Expects files to shrink as the folder's did at its last level 0. A higher level is mostly headers of folders. */
function expectedShare({ folder }: PartEstimate, { compress }: Plan, catalog: Catalog): number {
  const full = compress ? catalog.runs.findLast((run) => run.level === 0 && partWith(folder, run)) : undefined;
  const part = full && partWith(folder, full);
  return part ? Math.min(1, storedShareOf(part.archive)) : 1;
}

export async function estimateRun(
  plan: Plan,
  catalog: Catalog,
  spec: RunSpec,
  options: EstimateOptions,
): Promise<PartEstimate[]> {
  const { folders, hostFolders, files, streams, missed } = spec.sources;
  const estimator = new Estimator(plan, catalog, spec, options);
  const parts: PartEstimate[] = [];
  const ownFiles = await OwnFiles.of(plan, options);
  for (const folder of folders) parts.push(await estimator.localFolder(folder, ownFiles));
  for (const folder of hostFolders) parts.push(await estimator.hostFolder(folder));
  for (const { folder, reason } of missed) parts.push({ folder, files: 0, bytes: 0, failure: reason });
  const singles = files.filter((file) => !ownFiles.hasPath(file));
  if (files.length > 0) parts.push(await estimator.walk(null, singles));
  const sized = parts.map((part) => ({ ...part, bytes: Math.ceil(part.bytes * expectedShare(part, plan, catalog)) }));
  for (const { name } of streams) options.onName?.(name);
  // Only running its command would tell a stream's size, so the last one stands in.
  const lastSizeOf = (name: string): number => lastStored(name, catalog)?.archive.bytes ?? 0;
  return [...sized, ...streams.map(({ name }) => ({ folder: name, files: 1, bytes: lastSizeOf(name) }))];
}
