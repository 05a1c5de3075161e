// A backup's label says all that is needed to place it in a chain, so that the catalog can be rebuilt from tapes.

import { BACKUP_LABEL, COPY_ID, RUN_ID } from '../../shared/device/backup-label.js';

export { COPY_NAME, DEFAULT_PLAN_NAME, PLAN_NAME, RUN_ID } from '../../shared/device/backup-label.js';

/** The part number of a run's index, which follows its other archives. */
export const INDEX_PART = 0;

const WHOLE_RUN_ID = new RegExp(`^${RUN_ID}$`);
const LABEL = new RegExp(`^${BACKUP_LABEL}(?: copy (${COPY_ID}))?$`);

export interface ArchiveLabel {
  plan: string;
  run: string;
  level: number;
  /** Which archive of the run this is, counted from 1, and how many the run has. The index's label has neither. */
  part: number;
  parts: number;
  /** The id of the run that the archive builds on. */
  base: string | null;
}

export interface VolumeLabel extends ArchiveLabel {
  volume: number;
  /** Set on the tapes of one of the plan's copies. */
  copyId?: string | undefined;
}

export function withoutOrigin(planName: string): string {
  return planName.replace(/@.*/, '');
}

/** A run's id is its time in UTC. */
export function runId(time: number): string {
  return new Date(time).toISOString().replace(/[-:]/g, '');
}

export function timeOfRun(id: string): number {
  return Date.parse(id.replace(/^(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
}

export function isRunId(text: string): boolean {
  return WHOLE_RUN_ID.test(text) && !Number.isNaN(timeOfRun(text));
}

/** Whether the text is an id, or the start of one that reaches into its time of day. */
export function isShortRunId(text: string): boolean {
  return /^\d{8}T\d{1,6}(\.\d{0,3})?Z?$/.test(text);
}

/** Formats a label without its volume number, which the tar writer adds. */
export function labelText({ plan, run, level, part, parts, base }: ArchiveLabel): string {
  const which = part === INDEX_PART ? 'index' : `${part}/${parts}`;
  return `${plan} ${run} L${level} ${which}${base ? ` after ${base}` : ''}`;
}

export function parseLabel(text: string | undefined): VolumeLabel | undefined {
  const [, plan, run, level, part = INDEX_PART, parts = 0, base = null, volume, copyId] = LABEL.exec(text ?? '') ?? [];
  if (!plan || !run || !isRunId(run)) return undefined;
  const numbers = { level: Number(level), part: Number(part), parts: Number(parts), volume: Number(volume) };
  return { plan, run, base, ...numbers, ...(copyId && { copyId }) };
}

/** Returns the field that an archive with this label has in the catalog. */
export function copyIdOf({ copyId }: VolumeLabel): { copyId?: string } {
  return copyId === undefined ? {} : { copyId };
}

export function placesText(volumes: { tape: string; file: number }[]): string {
  return volumes.map(({ tape, file }) => `${tape} file ${file}`).join(', ');
}
