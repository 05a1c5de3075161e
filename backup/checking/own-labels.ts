// Several hosts may have written the same tapes under the default plan name. A rebuild takes the backups of one.
import { parseLabel, withoutOrigin } from '../names/labels.js';
import type { Catalog } from '../catalog/catalog.js';
import { labelNameOf, ownLabelNames, labelPrefixOfHost } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import type { FoundLabel } from './inventory.js';

/** Compares names without their origins. Which origin is the plan's is known only when all the tapes have been read. */
export function mayBeOwn(labelName: string, plan: Plan): boolean {
  return withoutOrigin(labelName) === withoutOrigin(plan.name);
}

/** Chooses another machine's origin: after a disaster the plan runs on a new machine, which has written nothing yet. */
function originToAdopt(seen: string[], plan: Plan, catalog: Catalog): string | undefined {
  if (plan.name !== withoutOrigin(plan.name) || seen.includes(labelNameOf(plan))) return undefined;
  const inCatalog = catalog.runs.flatMap(({ archives }) => parseLabel(`${archives[0]?.label} Volume 1`)?.plan ?? []);
  const earlier = inCatalog.findLast((name) => name !== plan.name);
  if (earlier !== undefined) return seen.includes(earlier) ? earlier : undefined;
  const ofThisHost = seen.filter((name) => name.startsWith(labelPrefixOfHost()));
  const candidates = ofThisHost.length > 0 ? ofThisHost : seen;
  return candidates.length === 1 ? candidates[0] : undefined;
}

/** Returns the labels with one of the plan's own names, and those of all runs that they build on. */
export function ownLabels(all: FoundLabel[], plan: Plan, catalog: Catalog, say: (text: string) => void): FoundLabel[] {
  const origins = [...new Set(all.map((found) => found.plan))].filter((name) => name !== withoutOrigin(name));
  const adopted = originToAdopt(origins, plan, catalog);
  const names = [...ownLabelNames(plan), adopted];
  const runs = new Set(all.filter((found) => names.includes(found.plan)).map(({ run }) => run));
  const bases = new Set<string>();
  for (const id of runs) {
    for (const { run, base } of all) {
      if (run !== id || base === null) continue;
      runs.add(base);
      bases.add(base);
    }
  }
  if (adopted !== undefined) {
    const next = `if this machine takes that one's place, put name = "${adopted}" into the plan`;
    say(`warning: these backups were made by another machine or catalog, as "${adopted}"; ${next}`);
  }
  for (const name of origins.filter((origin) => !names.includes(origin))) {
    say(
      `the backups of "${name}" are another host's or plan's, and are left out; to take those, put name = "${name}" into the plan`,
    );
  }
  return all.filter((found) => names.includes(found.plan) || bases.has(found.run));
}
