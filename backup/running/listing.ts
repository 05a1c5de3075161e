// The catalog's runs, as users and programs see them.
import type { AllCopies } from '../catalog/all-copies.js';
import { describeChainDamage, describeDamage } from '../catalog/damage.js';
import { bytesOf, foldersOf, type Run, type TapeArchive } from '../records/run.js';
import { timeOfRun } from '../names/labels.js';
import { isStreamName } from '../names/stream-names.js';
import type { Plan } from '../plan/plan.js';
import { instancesOf, presentTapesOf } from '../records/instances.js';
import { keptInCopy } from '../rotation/copy-retention.js';
import type { Kept } from '../rotation/retention.js';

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

/** A backup as one copy has it. */
export interface ListedCopy {
  /** `main` stands for the plan's own tapes. */
  name: string;
  tapes: string[];
  /** Empty if the backup has expired in this copy. */
  keptBecause: string[];
  harm: string | undefined;
  /** When all of it was last read and found intact. */
  verified: Date | undefined;
  /** Those of `tapes` that have been handed out, and those whose part of this backup is damaged. */
  exportedTapes: string[];
  damagedTapes: string[];
}

export interface ListedBackup extends StoredBackup {
  /** Why the plan keeps the backup, in words. Empty if it has expired in every copy. */
  keptBecause: string[];
  /** What is known to be wrong with the backup, or with a lower level that it needs, and is not whole in any copy. */
  harm: string | undefined;
  copies: ListedCopy[];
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

function describeCopy(name: string, run: Run, kept: Kept): ListedCopy {
  const times = run.archives.map(({ verified = 0 }) => verified);
  const instances = run.archives.flatMap(instancesOf);
  const tapesWith = (has: (archive: TapeArchive) => boolean | undefined): string[] => [
    ...new Set(instances.filter(has).flatMap(presentTapesOf)),
  ];
  return {
    name,
    tapes: tapesWith(() => true),
    keptBecause: [...(kept.get(run) ?? [])],
    harm: describeDamage(run),
    verified: times.includes(0) ? undefined : new Date(Math.min(...times)),
    exportedTapes: tapesWith(({ exported }) => exported),
    damagedTapes: tapesWith(({ damaged }) => damaged),
  };
}

export function listRuns(plan: Plan, catalog: AllCopies): ListedBackup[] {
  const kept = new Map([...catalog.copies.keys()].map((name) => [name, keptInCopy(plan, catalog, name)]));
  return catalog.runs.map((run) => {
    const copies = [...catalog.copies].flatMap(([name, own]) => {
      const found = own.find(run.id);
      return found ? describeCopy(name, found, kept.get(name)!) : [];
    });
    const keptBecause = [...new Set(copies.flatMap((copy) => copy.keptBecause))];
    return { ...describeRun(run), keptBecause, harm: describeChainDamage(run, catalog), copies };
  });
}
