// The names that format 1 gave to tapes and plans.
import { DEFAULT_PLAN_NAME } from './labels.js';

/** Whether the name was made from another program's data, so that other cartridges may have it too. */
export function mayBeShared(tapeName: string): boolean {
  return /^tape-(with-empty-first-file|[0-9a-f]{8})$/.test(tapeName);
}

/** Adds the name that format 1 wrote for an unnamed plan, which had no origin appended. */
export function withFormerLabelNames(name: string): string[] {
  return name.startsWith(`${DEFAULT_PLAN_NAME}@`) ? [name, DEFAULT_PLAN_NAME] : [name];
}
