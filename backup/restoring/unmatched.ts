// What a restore says of a name that its backup does not have.
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { describeChainDamage } from '../catalog/damage.js';
import { shownName } from '../names/host-names.js';
import type { Run } from '../records/run.js';
import { planRestore, type RestorePlan } from './restore-plan.js';

/** Returns, in words, how to restore what the pattern matches in that run. */
export type HowToRestore = (run: Run, pattern: string) => string;

/** Each offer may read every index. */
const MAX_OFFERS = 5;

/** Looks back first, from the latest of the earlier runs, and then ahead. A damaged run is the last resort. */
function otherRunWith(pattern: string, { catalog, run, only }: RestorePlan): Run | undefined {
  const at = catalog.runs.indexOf(run);
  const others = [...catalog.runs.slice(0, at).reverse(), ...catalog.runs.slice(at + 1)];
  const isDamaged = (other: Run): number => Number(describeChainDamage(other, catalog) !== undefined);
  return others
    .sort((a, b) => isDamaged(a) - isDamaged(b))
    .find(({ id }) => {
      const plan = ignoring(['ERR_NOT_FOUND', 'ERR_CATALOG'], () =>
        planRestore(catalog, id, [pattern], only && (only.host ?? '.')),
      );
      return plan?.unmatched.length === 0 && (plan.steps.length > 0 || !plan.hasGaps);
    });
}

function adviceOn(pattern: string, chosen: RestorePlan, howToRestore: HowToRestore): string | undefined {
  const run = otherRunWith(pattern, chosen);
  if (!run) return undefined;
  const which = `the ${run.order < chosen.run.order ? 'older' : 'later'} backup ${run.id}`;
  return `${which} has ${shownName(pattern)}; to restore it: ${howToRestore(run, shownName(pattern))}`;
}

/** Throws if a pattern matches nothing, and offers another backup in which it does. */
export function requireMatches(chosen: RestorePlan, howToRestore: HowToRestore): void {
  const { run, unmatched } = chosen;
  if (unmatched.length === 0) return;
  const offers = unmatched.slice(0, MAX_OFFERS).map((pattern) => adviceOn(pattern, chosen, howToRestore));
  const general = 'give the whole path, which "tapewire find" shows for every backup';
  const advice = [...(offers.includes(undefined) ? [general] : []), ...offers.filter(Boolean)].join('; ');
  throw new TapeError('ERR_NOT_FOUND', `nothing in the backup ${run.id} matches ${unmatched.join(', ')}; ${advice}`);
}
