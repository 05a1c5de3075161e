// What a plan names, and a run does not have.
import type { Catalog } from '../catalog/catalog.js';
import { standsFor } from '../names/wildcard-names.js';
import type { Plan } from '../plan/plan.js';
import { hasSource, partWith, type Run } from '../records/run.js';
import { entriesAbsentFrom } from '../sources/sources.js';

export interface Lack {
  name: string;
  /** Why the backup could not store it. Undefined if the plan did not name it then. */
  reason: string | undefined;
  /** The id of the latest earlier backup that has it. */
  lastIn: string | undefined;
}

function filesAbsentFrom(run: Run, { files }: Plan, catalog: Catalog): string[] {
  const part = files.length > 0 ? partWith(null, run) : undefined;
  const stored = part ? [...catalog.entriesOf(part)].map(({ name }) => `/${name}`) : [];
  const exact = new Set(stored);
  return files.filter((entry) => !exact.has(entry) && !stored.some((path) => standsFor(entry, path)));
}

export function lacksOf(run: Run, plan: Plan, catalog: Catalog): Lack[] {
  const reasons = new Map((run.missed ?? []).map(({ folder, reason }) => [folder, reason]));
  const names = new Set([...reasons.keys(), ...entriesAbsentFrom(run, plan), ...filesAbsentFrom(run, plan, catalog)]);
  const earlier = catalog.runs.slice(0, catalog.runs.indexOf(run));
  return [...names].map((name) => ({
    name,
    reason: reasons.get(name),
    lastIn: earlier.findLast((other) => hasSource(other, name))?.id,
  }));
}
