// A copy is written and rotated as a plan is, so it is given a plan of its own.
import { folderOfCopy, MAIN_COPY } from '../names/copy-names.js';
import { driveKeyOf, isSameServer, poolsOnServerOf } from './drive-places.js';
import { labelNameOf } from './origin.js';
import type { Copy, Plan } from './plan.js';

export function findCopy({ copies = [] }: Plan, name: string): Copy | undefined {
  return copies.find((copy) => copy.name === name);
}

/** A copy that has left the plan is read in the plan's own drive, and nothing of it expires. */
export function planOfCopy(plan: Plan, name: string): Plan {
  if (name === MAIN_COPY) return plan;
  const { tape, tapes, keep, tokenFile, onTapeChange }: Copy = findCopy(plan, name) ?? { name, tape: plan.tape };
  return {
    ...plan,
    name: labelNameOf(plan),
    copyName: name,
    catalog: folderOfCopy(plan.catalog, name),
    tape,
    // A pool is what keeps a copy off the tapes of the others.
    tapes: tapes ?? ['*'],
    othersTapes: tapes ? [] : poolsOnServerOf(tape, [plan, ...(plan.copies ?? [])]),
    keep,
    // One server's token must not be shown to another.
    tokenFile: tokenFile ?? (isSameServer(tape, plan.tape) ? plan.tokenFile : undefined),
    onTapeChange: onTapeChange ?? (driveKeyOf(tape) === driveKeyOf(plan.tape) ? plan.onTapeChange : undefined),
  };
}
