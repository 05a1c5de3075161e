// Finds the stored names that a user means by the paths that they type.
import { unquotedName } from '../../shared/text/quoting.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import type { Catalog } from '../catalog/catalog.js';
import { textInEveryForm } from '../names/unicode-forms.js';
import { KIND, liesWithin } from '../records/entries.js';
import type { Part } from '../records/run.js';
import { Choice } from './selection.js';

/** Returns the literal names that a pattern may mean: unquoted as from a listing, and as typed. */
function namesMeantBy(pattern: string): string[] {
  // A star is always a wildcard, even if a file has a star in its name.
  if (pattern.includes('*') || !/[?[\\]/.test(pattern)) return [];
  const typed = pattern.replace(/^(\.?\/)+|\/+$/g, '');
  return [unquotedName(typed), typed];
}

function namesIn(wanted: Set<string>, parts: Part[], catalog: Catalog): Set<string> {
  const found = new Set<string>();
  if (wanted.size === 0) return found;
  for (const part of parts) {
    for (const { name } of catalog.entriesOf(part, [...wanted])) {
      if (wanted.has(name)) found.add(name);
    }
  }
  return found;
}

/**
 * Replaces each pattern that is also a name in the run by a pattern for that name alone. A path that is copied from a
 * listing must restore only that file, though it may look like a pattern.
 */
export function preferExactNames(patterns: string[], parts: Part[], catalog: Catalog): string[] {
  const stored = namesIn(new Set(patterns.flatMap(namesMeantBy)), parts, catalog);
  return patterns.map((pattern) => {
    const name = namesMeantBy(pattern).find((candidate) => stored.has(candidate));
    return name === undefined ? pattern : asPlainPattern(name);
  });
}

/**
 * Returns, for each pattern that matches names only in another Unicode form, the patterns for those names. An accented
 * letter looks the same in both forms, and a terminal may change one into the other.
 */
export function respell(unmatched: string[], parts: Part[], catalog: Catalog): Map<string, string[]> {
  const respelled = new Map<string, string[]>();
  for (const pattern of unmatched.filter((text) => /\P{ASCII}/u.test(text))) {
    const choice = new Choice([pattern.normalize()]);
    const names: string[] = [];
    for (const part of parts) {
      for (const { name, standing } of catalog.entriesOf(part, choice.plainTexts.map(textInEveryForm))) {
        const isCovered = names.length > 0 && liesWithin(name, names.at(-1)!);
        if (!isCovered && standing !== KIND.excluded && choice.takes(name.normalize())) names.push(name);
      }
    }
    if (names.length > 0) respelled.set(pattern, names.map(asPlainPattern));
  }
  return respelled;
}
