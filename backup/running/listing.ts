// The catalog's runs, as users and programs see them.
import type { Catalog } from '../catalog/catalog.js';
import { describeChainDamage } from '../catalog/damage.js';
import { bytesOf, foldersOf, type Run } from '../records/run.js';
import { timeOfRun } from '../names/labels.js';
import { isStreamName } from '../names/stream-names.js';
import type { Plan } from '../plan/plan.js';
import { keptRuns } from '../rotation/retention.js';

export interface StoredBackup {
  id: string;
  time: Date;
  level: number;
  bytes: number;
  /** The tapes that the backup's files were written to. */
  tapes: string[];
  /** A folder of another host is written HOST:/PATH. */
  folders: string[];
  /** The folders of other hosts that the backup could not store. */
  missedFolders: string[];
  /** The names of the streams that the backup has, and of those whose commands failed. */
  streams: string[];
  missedStreams: string[];
  isEncrypted: boolean;
  /** How many files were not stored exactly. */
  inexactFiles: number;
}

export interface ListedBackup extends StoredBackup {
  /** Why the plan keeps the backup, in words. Empty if it has expired. */
  keptBecause: string[];
  /** What is known to be wrong with the backup, or with a lower level that it needs. */
  harm: string | undefined;
}

export function describeRun(run: Run): StoredBackup {
  const missed = (run.missed ?? []).map(({ folder }) => folder);
  return {
    id: run.id,
    time: new Date(timeOfRun(run.id)),
    level: run.level,
    bytes: bytesOf(run),
    tapes: [...new Set(run.archives.flatMap(({ volumes }) => volumes.map(({ tape }) => tape)))],
    folders: foldersOf(run),
    missedFolders: missed.filter((name) => !isStreamName(name)),
    streams: run.archives.flatMap(({ stream }) => stream ?? []),
    missedStreams: missed.filter(isStreamName),
    isEncrypted: run.recipients !== undefined,
    inexactFiles: run.problems,
  };
}

export function listRuns(plan: Plan, catalog: Catalog): ListedBackup[] {
  const kept = keptRuns(plan, catalog);
  return catalog.runs.map((run) => ({
    ...describeRun(run),
    keptBecause: [...(kept.get(run) ?? [])],
    harm: describeChainDamage(run, catalog),
  }));
}
