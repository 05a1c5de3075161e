// A path that is copied from a listing must bring back that file alone, though it may read like a pattern.
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { unquotedName } from '../../shared/text/quoting.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Part } from '../records/run.js';

/** The names that a pattern may be, as a listing quotes them or as they stand. */
function namesMeantBy(pattern: string): string[] {
  // A star is meant as one, even where a file has been given a star for a name.
  if (pattern.includes('*') || !/[?[\\]/.test(pattern)) return [];
  const typed = pattern.replace(/^(\.?\/)+|\/+$/g, '');
  return [unquotedName(typed), typed];
}

function namesIn(sought: Set<string>, parts: Part[], catalog: Catalog): Set<string> {
  const found = new Set<string>();
  if (sought.size === 0) return found;
  for (const part of parts) {
    for (const { name } of catalog.entriesOf(part, [...sought])) {
      if (sought.has(name)) found.add(name);
    }
  }
  return found;
}

/** Each pattern that is a name in the run becomes the pattern for that name alone. */
export function preferExactNames(patterns: string[], parts: Part[], catalog: Catalog): string[] {
  const stored = namesIn(new Set(patterns.flatMap(namesMeantBy)), parts, catalog);
  return patterns.map((pattern) => {
    const name = namesMeantBy(pattern).find((candidate) => stored.has(candidate));
    return name === undefined ? pattern : asPlainPattern(name);
  });
}
