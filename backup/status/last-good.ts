// The latest backup that can be restored whole, and what it lacks of the plan.
import type { Catalog } from '../catalog/catalog.js';
import { timeOfRun } from '../names/labels.js';
import { standsFor } from '../names/wildcard-names.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf, dataTapesOf, hasSource, partWith, type Run } from '../records/run.js';
import { entriesAbsentFrom } from '../sources/sources.js';

export interface Lack {
  name: string;
  /** Why the backup could not store it. Undefined if the plan did not name it then. */
  reason: string | undefined;
  /** The id of the latest earlier backup that has it. */
  lastIn: string | undefined;
}

export interface GoodBackup {
  id: string;
  time: Date;
  ageSeconds: number;
  level: number;
  bytes: number;
  /** The tapes that a restore of it reads. */
  tapes: string[];
  isEncrypted: boolean;
  /** The plan's folders, files and streams that it does not have. */
  lacks: Lack[];
  /** How many files were not stored exactly, and whether some of those could not be read at all. */
  inexactFiles: number;
  lacksFiles: boolean;
}

function filesAbsentFrom(run: Run, { files }: Plan, catalog: Catalog): string[] {
  const part = files.length > 0 ? partWith(null, run) : undefined;
  const stored = part ? [...catalog.entriesOf(part)].map(({ name }) => `/${name}`) : [];
  const exact = new Set(stored);
  return files.filter((entry) => !exact.has(entry) && !stored.some((path) => standsFor(entry, path)));
}

function lacksOf(run: Run, plan: Plan, catalog: Catalog): Lack[] {
  const reasons = new Map((run.missed ?? []).map(({ folder, reason }) => [folder, reason]));
  const names = new Set([...reasons.keys(), ...entriesAbsentFrom(run, plan), ...filesAbsentFrom(run, plan, catalog)]);
  const earlier = catalog.runs.slice(0, catalog.runs.indexOf(run));
  return [...names].map((name) => ({
    name,
    reason: reasons.get(name),
    lastIn: earlier.findLast((other) => hasSource(other, name))?.id,
  }));
}

export function describeGood(run: Run, plan: Plan, catalog: Catalog): GoodBackup {
  const time = timeOfRun(run.id);
  return {
    id: run.id,
    time: new Date(time),
    ageSeconds: Math.floor((Date.now() - time) / 1000),
    level: run.level,
    bytes: bytesOf(run),
    tapes: [...new Set(catalog.chainOf(run).flatMap(dataTapesOf))],
    isEncrypted: run.recipients !== undefined,
    lacks: lacksOf(run, plan, catalog),
    inexactFiles: run.problems,
    lacksFiles: run.lacksFiles === true,
  };
}
