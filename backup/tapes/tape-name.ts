// The name by which a tape is asked for.
import { createHash } from 'node:crypto';
import { parseLabel, type VolumeLabel } from '../labels.js';
import type { MountedTape } from './mounted-tape.js';

export const NAME_WITH_UNREADABLE_START = 'tape-with-unreadable-start';

/** A cartridge cannot tell its name, so it is named after the first thing on it. */
export function nameAfter({ plan, run, part, volume }: VolumeLabel): string {
  return `${plan}-${run.replace('T', '-').slice(0, 15)}-${part}.${volume}`;
}

export function isNamedAfterPlan(name: string, plan: string): boolean {
  return name.startsWith(plan) && /^-\d{8}-\d{6}-\d+\.\d+$/.test(name.slice(plan.length));
}

/** Undefined for a blank cartridge. It may move the head. */
export async function nameOfTape(tape: MountedTape): Promise<string | undefined> {
  const own = await tape.device.tapeName();
  if (own !== undefined) return own;
  await tape.rewind();
  const start = await tape.readStart();
  if (!start) return undefined;
  const label = parseLabel(start.label);
  if (label) return nameAfter(label);
  if (start.fault !== undefined) return NAME_WITH_UNREADABLE_START;
  if (start.first.length === 0) return 'tape-with-empty-first-file';
  return `tape-${createHash('sha256').update(start.first).digest('hex').slice(0, 8)}`;
}
