// A backup's label says all that is needed to place it in a chain, so that the catalog can be rebuilt from tapes.

export const PLAN_NAME = '[A-Za-z0-9][\\w-]{0,19}';
export const RUN_ID = '\\d{8}T\\d{6}\\.\\d{3}Z';

const LABEL = new RegExp(`^(${PLAN_NAME}) (${RUN_ID}) L(\\d) (\\d+)/(\\d+)(?: after (${RUN_ID}))? Volume (\\d+)$`);

export interface ArchiveLabel {
  plan: string;
  run: string;
  level: number;
  /** Which archive of the run this is, counted from 1, and how many it has. */
  part: number;
  parts: number;
  /** The run whose changes it goes on from. */
  base: string | null;
}

export interface VolumeLabel extends ArchiveLabel {
  volume: number;
}

/** Its time in UTC, so that ids sort by age. */
export function runId(time: number): string {
  return new Date(time).toISOString().replace(/[-:]/g, '');
}

export function timeOfRun(id: string): number {
  return Date.parse(id.replace(/^(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
}

/** Without the volume number, which tar adds. */
export function labelText({ plan, run, level, part, parts, base }: ArchiveLabel): string {
  return `${plan} ${run} L${level} ${part}/${parts}${base ? ` after ${base}` : ''}`;
}

export function parseLabel(text: string | undefined): VolumeLabel | undefined {
  const [, plan, run, level, part, parts, base = null, volume] = LABEL.exec(text ?? '') ?? [];
  return plan && run
    ? { plan, run, level: Number(level), part: Number(part), parts: Number(parts), base, volume: Number(volume) }
    : undefined;
}
