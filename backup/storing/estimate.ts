// Says how much a run would store, by walking as it will, without reading any file.
import { Job } from '../../archive/job.js';
import type { Found } from '../../archive/storing/file-storer.js';
import { TreeWalk, type Changes } from '../../archive/storing/tree-walk.js';
import { typeOf } from '../../archive/system/folders.js';
import { BLOCK, padded } from '../../archive/tar/block.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Catalog } from '../catalog/catalog.js';
import { isHostFailure } from '../hosts/host-command.js';
import { nameOfFolder, type HostFolder } from '../hosts/host-names.js';
import type { Plan } from '../plan/plan.js';
import type { BackupContext } from '../tapes/mounts.js';
import { ChangeFinder } from './change-finder.js';
import { earlierStateOf } from './earlier-state.js';
import { lookAtHostFolder, type HostPartOptions } from './host-part.js';
import type { Outline } from './outline.js';

export interface PartEstimate {
  /** Null for the single files. */
  folder: string | null;
  /** Without the folders, which every level stores. */
  files: number;
  /** A sparse file of this machine counts with its holes. */
  bytes: number;
  /** Why another host's folder would not be stored. */
  failure?: string;
}

export interface EstimateOptions extends Pick<BackupContext, 'onProblem'>, HostPartOptions {
  /** Told of each file that would be stored. */
  onName?: ((name: string) => void) | undefined;
}

const HEADER_BYTES = { gnu: BLOCK, pax: 3 * BLOCK };

export function totalOf(parts: PartEstimate[]): number {
  return parts.reduce((sum, { bytes }) => sum + bytes, 0);
}

class Estimator {
  constructor(
    private readonly plan: Plan,
    private readonly catalog: Catalog,
    private readonly outline: Outline,
    private readonly options: EstimateOptions,
  ) {}

  localFolder(folder: string): Promise<PartEstimate> {
    const state = earlierStateOf(this.outline.baseParts.get(folder), this.catalog);
    const earlier = typeof state === 'string' ? undefined : state;
    return this.walk(folder, [folder], new ChangeFinder(earlier, { add: () => undefined }, [this.plan.tape]));
  }

  async walk(folder: string | null, sources: string[], changes?: Changes): Promise<PartEstimate> {
    const { plan, options } = this;
    const estimate = { folder, files: 0, bytes: 0 };
    const linked = new Set<string>();
    const store = async ({ typed, stats, listing = [] }: Found): Promise<boolean> => {
      const hasData = typeOf(stats) === 'file' && !linked.has(identityOf(stats));
      if (hasData && stats.nlink > 1) linked.add(identityOf(stats));
      estimate.bytes += HEADER_BYTES[plan.format] + listing.join().length + (hasData ? padded(Number(stats.size)) : 0);
      if (typeOf(stats) === 'directory') return true;
      estimate.files++;
      options.onName?.(typed);
      return true;
    };
    const job = new Job('backup', plan.tape, { signal: options.signal, onProblem: options.onProblem });
    const rules = { exclude: changes ? plan.exclude : [], oneFileSystem: true };
    const walk = new TreeWalk({ store, storedName: (name) => name }, job, rules, { changes });
    for (const source of sources) await walk.add(source);
    return estimate;
  }

  async hostFolder(folder: HostFolder): Promise<PartEstimate> {
    const { plan, catalog, options } = this;
    const estimate = { folder: nameOfFolder(folder), files: 0, bytes: 0 };
    try {
      const tree = await lookAtHostFolder(
        folder,
        this.outline.baseParts.get(estimate.folder),
        { plan, catalog },
        options,
      );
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

export async function estimateRun(
  plan: Plan,
  catalog: Catalog,
  outline: Outline,
  options: EstimateOptions,
): Promise<PartEstimate[]> {
  const { folders, hostFolders, files, missed } = outline.sources;
  const estimator = new Estimator(plan, catalog, outline, options);
  const parts: PartEstimate[] = [];
  for (const folder of folders) parts.push(await estimator.localFolder(folder));
  for (const folder of hostFolders) parts.push(await estimator.hostFolder(folder));
  for (const { folder, reason } of missed) parts.push({ folder, files: 0, bytes: 0, failure: reason });
  if (files.length > 0) parts.push(await estimator.walk(null, files));
  return parts;
}
