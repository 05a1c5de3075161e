// A backup that misses a folder still closes each file and writes its index. Its labels and seals show what it lacks.
import type { WrittenPart } from '../session/written-files.js';
import { counted } from '../shared/text/counted.js';
import type { Verdict } from './jobs.js';

interface Run {
  /** How many archives the labels announce, besides the index. */
  parts: number;
  /** The number of problems in each archive that has got its seal. */
  sealed: Map<WrittenPart['part'], number>;
}

/** A copy writes several runs in one job. The limits are far above what any plan needs. */
const MAX_RUNS = 1000;
const MAX_PARTS = 100_000;

function flawOf({ parts, sealed }: Run): Verdict | undefined {
  if (!sealed.has('index')) {
    return { outcome: 'unfinished', reason: 'the backup ended before it had written its index' };
  }
  const missing = parts - (sealed.size - 1);
  if (missing > 0) {
    return { outcome: 'incomplete', reason: `the backup lacks ${counted(missing, 'archive')} of ${parts}` };
  }
  const problems = [...sealed.values()].reduce((sum, count) => sum + count);
  if (problems === 0) return undefined;
  return { outcome: 'incomplete', reason: `the backup had problems with ${counted(problems, 'file')}` };
}

/** The runs of backups that one job has written to. */
export class WrittenRuns {
  private readonly runs = new Map<string, Run>();
  private seals = 0;

  get flaw(): Verdict | undefined {
    return [...this.runs.values()].map(flawOf).find(Boolean);
  }

  add({ run: id, part, parts = 0, problems }: WrittenPart): void {
    const run = this.runs.get(id) ?? { parts, sealed: new Map() };
    if (this.runs.size < MAX_RUNS) this.runs.set(id, run);
    if (problems === undefined || this.seals === MAX_PARTS) return;
    this.seals++;
    run.sealed.set(part, problems);
  }
}
