// What the parts of `status` that judge have in common.
import { shellQuoted } from '../../shared/text/quoting.js';
import type { AllCopies } from '../catalog/all-copies.js';
import type { JobNote } from '../catalog/job-notes.js';
import type { Plan } from '../plan/plan.js';
import type { CopyStatus } from './copies.js';
import type { KnownDamage } from './known-damage.js';
import type { GoodBackup } from './last-good.js';

export interface Concern {
  /** Data is at risk if it is `failed`. An `inexact` concern needs a look. */
  severity: 'failed' | 'inexact';
  text: string;
  /** The step that ends it. No such step destroys anything. */
  next: string;
}

/** All that is known of a plan. */
export interface Site {
  plan: Plan;
  /** The flags that name the plan in a command. */
  planWords: string[];
  catalog: AllCopies;
  notes: JobNote[];
  lastGood: GoodBackup | undefined;
  copies: CopyStatus[];
  damage: KnownDamage[];
}

export const risk = (text: string, next: string): Concern => ({ severity: 'failed', text, next });
export const flaw = (text: string, next: string): Concern => ({ severity: 'inexact', text, next });

/** Returns a command of the plan, in quotes. */
export function command({ planWords }: Site, ...words: string[]): string {
  return `"${['tapewire', ...words, ...planWords].map(shellQuoted).join(' ')}"`;
}

/** Whether the last good backup does not need the run. No new backup then makes up for what is wrong with it. */
export function isPastMending({ catalog, lastGood }: Site, { run }: { run: string }): boolean {
  return lastGood !== undefined && !catalog.chainOf(catalog.find(lastGood.id)!).some(({ id }) => id === run);
}
