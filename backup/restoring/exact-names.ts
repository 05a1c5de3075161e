// A path that is copied from a listing must bring back that file alone, though it may read like a pattern.
import { asPlainPattern } from '../../archive/patterns.js';
import { unquotedName } from '../../shared/text/quoting.js';
import type { Catalog } from '../catalog/catalog.js';
import { partsOf, type Run } from '../catalog/run.js';

function hasName(run: Run, name: string, catalog: Catalog): boolean {
  for (const part of partsOf(run)) {
    for (const entry of catalog.entriesOf(part, [name])) {
      if (entry.name === name) return true;
    }
  }
  return false;
}

/** The pattern for that name alone, if the run has the name as it is typed or as a listing quotes it. */
export function preferExactName(pattern: string, run: Run, catalog: Catalog): string {
  // A star is meant as one, even where a file has been given a star for a name.
  if (pattern.includes('*') || !/[?[\\]/.test(pattern)) return pattern;
  const typed = pattern.replace(/^(\.?\/)+|\/+$/g, '');
  const name = [unquotedName(typed), typed].find((candidate) => hasName(run, candidate, catalog));
  return name === undefined ? pattern : asPlainPattern(name);
}
